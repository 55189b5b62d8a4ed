// A visitor's list, which follows each rating or event. The visit stays in this tab, and the server stores nothing.

import { remembered } from "../base/address.js";
import { api, get } from "../base/api.js";
import { badge, card, columns, el, heading, list, put, quiet } from "../base/dom.js";
import { button, field, removeButton, textIn } from "../base/forms.js";
import { pagedList } from "../base/loading.js";
import { announce } from "../base/messages.js";
import { anyOf, plainName } from "../base/words.js";
import { filters } from "../parts/filters.js";
import { itemRow, nameOf, searchInput, withAttributes } from "../parts/items.js";
import { recommendation } from "../parts/reasons.js";
import { light, stars } from "../parts/stars.js";

const isRating = (entry) => "rating" in entry;
const actionName = (event) => plainName(event ?? "pick");
// Attributes are left out: they can be whole pages of text.
const brief = ({ id, title, release_date, genres }) => ({ id, title, release_date, genres });

const invitation = (site) =>
  site.hasStars ? "Rate a few items" : `Press ${anyOf(site.actions.map((event) => `“${actionName(event)}”`))} on a few items`;

export function tryPage(site) {
  let visit = JSON.parse(sessionStorage.getItem("visit")) ?? []; // each {item, rating} or {item, event}, the oldest first
  const ratingOf = (id) => visit.find((entry) => isRating(entry) && entry.item.id === id)?.rating;
  const history = el("div", { id: "history" });

  const search = remembered("q", searchInput(() => found.restart()));
  const found = pagedList("found", 4, async (page) => {
    if (!textIn(search)) return { rows: [] };
    const { items, total } = await get("items", { q: textIn(search), ...page });
    return { rows: items.map((item) => itemRow(item, site, null, actions(item))), total, whenEmpty: "Nothing matches. Try fewer words." };
  });

  const controls = filters(site, () => recommended.restart(), { isPersonal: true });
  const recommended = pagedList("list", 10, async (page) => {
    const entries = visit.map((entry) => ({ ...entry, item: entry.item.id }));
    const visitor = { ratings: entries.filter(isRating), events: entries.filter((entry) => !isRating(entry)) };
    const { items, personalized } = await api("POST", "recommend?unknown_items=skip", { ...visitor, ...controls.query(), ...page, explain: true });
    return {
      preface: !personalized && quiet("This is everyone's list, until you make it yours."),
      rows: (await withAttributes(items, site)).map((item) => recommendation(item, site, actions(item))),
      whenEmpty: "Nothing passes these filters. Loosen one.",
    };
  });

  function setVisit(entries) {
    visit = entries;
    sessionStorage.setItem("visit", JSON.stringify(visit));
    for (const group of found.node.querySelectorAll(".stars")) light(group, ratingOf(group.dataset.id));
    showHistory();
    return recommended.restart();
  }

  // On a phone the list is out of sight, so say what became of it.
  async function add(entry, deed) {
    const replaces = (other) => isRating(entry) && isRating(other) && other.item.id === entry.item.id;
    await setVisit([...visit.filter((other) => !replaces(other)), entry]);
    const first = recommended.node.querySelector("li a");
    if (!first || first.getBoundingClientRect().bottom < innerHeight) return;
    announce(`${deed}: ${nameOf(entry.item)}. Your list now begins with ${first.textContent}. `, button("See it", () => first.focus()));
  }

  function starsOf(item) {
    return stars(item, site.scale, ratingOf(item.id), (rating) => add({ item: brief(item), rating }, `Rated ${rating}`));
  }

  function actions(item) {
    const buttons = site.actions.map((event) => button(actionName(event), () => add({ item: brief(item), event }, actionName(event))));
    return el("div", { class: "actions", role: "group", "aria-label": nameOf(item) }, site.hasStars && starsOf(item), buttons);
  }

  function showHistory() {
    const rows = visit.toReversed().map((entry) => {
      const deed = isRating(entry) ? starsOf(entry.item) : entry.event && badge(actionName(entry.event));
      const remove = () => setVisit(visit.filter((other) => other !== entry));
      return itemRow(entry.item, site, [deed, removeButton(nameOf(entry.item), remove)]);
    });
    put(history, list(rows, "None yet. Search above, or begin from the list."), rows.length > 1 && button("Start again", () => setVisit([])));
  }

  showHistory();
  return [
    heading("Try it", `${invitation(site)} and watch the list change. Nothing is stored.`),
    columns(
      [card("Find an item", field("Search", search), found.node), card(site.actions.length ? "Your visit" : "Your ratings", history)],
      card("Recommended for you", controls.node, recommended.node)),
  ];
}
