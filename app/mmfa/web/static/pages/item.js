// The catalogue, and one item in it.

import { get, segment } from "../api.js";
import { card, el, heading, loaded, pager, pairs, renewing } from "../dom.js";
import { prediction } from "../parts/charts.js";
import { filters } from "../parts/filters.js";
import { facts, itemRow, list, nameOf, row, searchBox, valueText, withAttributes } from "../parts/items.js";
import { catalogueMap } from "../parts/map.js";
import { plainName } from "../site.js";

const PAGE = 20;

export function surroundings(id, site) {
  const path = `items/${segment(id)}`;
  const similar = async () => {
    const items = await withAttributes((await get(`${path}/similar`, { n: 8 })).items, site);
    const similarity = (item) => el("span", { class: "quiet figure", title: "Similarity" }, item.score.toFixed(2));
    return list(items.map((item) => itemRow(item, site, similarity(item))), "There are no others.");
  };
  const audience = async () => {
    const { users } = await get(`${path}/audience`, { n: 6 });
    const link = (user) => el("a", { href: `#/user/${segment(user.id)}` }, `User ${user.id}`);
    return list(users.map((user) => row(link(user), prediction(user, site))), "Everyone has had it.");
  };
  return el("div", { class: "columns" },
    el("div", {}, card("Similar items", loaded(similar)), card("Likely audience", loaded(audience))),
    card("On the map", loaded(() => catalogueMap(id, site))));
}

function catalogue(site) {
  const results = el("div", { id: "found", tabindex: -1 });
  const renew = renewing(results, async (offset = 0) => {
    const { items, total } = await get("items", { q: box.text(), ...controls.query(), n: PAGE, offset });
    const rows = items.map((item) => itemRow(item, site, item.hidden && el("span", { class: "badge" }, "hidden")));
    const turn = (next) => renew(next).then(() => results.focus());
    return [list(rows, "Nothing matches. Try fewer words or filters."), pager(offset, PAGE, total, turn)];
  });
  const [box, controls] = [searchBox(() => renew()), filters(site, () => renew())];
  renew();
  return [
    heading("Items", "Open one for its similar items, its likely audience, and its place in the catalogue."),
    el("div", { class: "columns" },
      el("div", {}, card("Find", box.node, controls.node), el("p", {}, el("a", { class: "button", href: "#/add" }, "Add an item"))),
      card("The catalogue", results)),
  ];
}

export async function itemPage(site, id) {
  if (id === undefined) return catalogue(site);
  const item = await get(`items/${segment(id)}`);
  const attributes = Object.entries(item.attributes).map(([name, value]) => [plainName(name), valueText(value)]);
  return [
    heading(nameOf(item)),
    facts({ ...item, attributes: {} }, site),
    pairs([["Id", item.id], ...(item.hidden ? [["Hidden", "yes"]] : []), ...attributes]),
    surroundings(id, site),
  ];
}
