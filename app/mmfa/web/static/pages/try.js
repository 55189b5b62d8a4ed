// A visitor's list, which follows each rating or event. Nothing is stored.

import { api } from "../api.js";
import { card, el, heading, put, quiet, renewing } from "../dom.js";
import { filters } from "../parts/filters.js";
import { itemRow, list, nameOf, search, withAttributes } from "../parts/items.js";
import { recommendation } from "../parts/reasons.js";
import { plainName } from "../site.js";

// The visitor's {item, rating} and {item, event}, the oldest first. It lasts while the tab shows the console.
let log = [];

const isRating = (entry) => "rating" in entry;
const ratingOf = (id) => log.find((entry) => isRating(entry) && entry.item.id === id)?.rating;
const actionName = (event) => plainName(event ?? "pick");

function invitation(site) {
  if (site.hasStars) return "Rate a few items";
  const names = site.actions.map((event) => `“${actionName(event)}”`);
  return `Press ${new Intl.ListFormat("en", { type: "disjunction" }).format(names)} on a few items`;
}

function light(stars) {
  const rating = ratingOf(stars.dataset.id);
  for (const star of stars.children) star.setAttribute("aria-pressed", Number(star.value) <= rating);
  return stars;
}

export function tryPage(site) {
  const history = el("div", { id: "history", tabindex: -1 });
  const results = el("div", { id: "list", tabindex: -1 });

  const renewList = renewing(results, async () => {
    const entries = log.map((entry) => ({ ...entry, item: entry.item.id }));
    const visitor = { ratings: entries.filter(isRating), events: entries.filter((entry) => !isRating(entry)) };
    const { items, personalized } = await api("POST", "recommend?unknown_items=skip", { ...visitor, ...controls.query(), explain: true });
    const rows = (await withAttributes(items, site)).map((item) => recommendation(item, site, actions(item)));
    return [!personalized && quiet("This is everyone's list, until you make it yours."), list(rows, "Nothing passes these filters. Loosen one.")];
  });
  const controls = filters(site, renewList, { isPersonal: true });

  function setLog(entries) {
    log = entries;
    document.querySelectorAll(".stars").forEach(light);
    // The pressed button is about to go, and the keyboard's place must not go with it.
    [results, history].find((node) => node.contains(document.activeElement))?.focus({ preventScroll: true });
    showHistory();
    renewList();
  }

  function stars(item) {
    const [low, high] = site.scale;
    const rate = (rating) => setLog([...log.filter((entry) => !isRating(entry) || entry.item.id !== item.id), { item, rating }]);
    const buttons = [1, 2, 3, 4, 5].map((count) => {
      const value = low === 0 ? (high * count) / 5 : low + ((high - low) * (count - 1)) / 4;
      return el("button", { value, "aria-label": `${count} of 5`, onclick: () => rate(value) }, "★");
    });
    return light(el("div", { class: "stars", role: "group", "aria-label": `Rate ${nameOf(item)}`, "data-id": item.id }, buttons));
  }

  function actions(item) {
    const buttons = site.actions.map((event) => el("button", { onclick: () => setLog([...log, { item, event }]) }, actionName(event)));
    return el("div", { class: "actions", role: "group", "aria-label": nameOf(item) }, site.hasStars && stars(item), buttons);
  }

  function showHistory() {
    const rows = log.toReversed().map((entry) => {
      const deed = isRating(entry) ? stars(entry.item) : entry.event && el("span", { class: "badge" }, actionName(entry.event));
      const remove = () => setLog(log.filter((other) => other !== entry));
      return itemRow(entry.item, site, [deed, el("button", { class: "icon", "aria-label": `Remove ${nameOf(entry.item)}`, onclick: remove }, "×")]);
    });
    put(history, list(rows, "None yet. Search above, or begin from the list."));
  }

  showHistory();
  renewList();
  return [
    heading("Try it", `${invitation(site)} and watch the list change. Nothing is stored.`),
    el("div", { class: "columns" },
      el("div", {},
        card("Find an item", search((item) => itemRow(item, site, null, actions(item)))),
        card(site.actions.length ? "Your visit" : "Your ratings", history)),
      card("Recommended for you", controls.node, results)),
  ];
}
