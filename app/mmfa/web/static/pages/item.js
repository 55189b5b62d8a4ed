// One item: its facts, what can be done to it, and the items and users around it.

import { addressOf, go, reopen } from "../base/address.js";
import { api, get, pathOf } from "../base/api.js";
import { card, columns, el, heading, linkButton, pairs, quiet, row, toolbar, warning } from "../base/dom.js";
import { actionButton } from "../base/forms.js";
import { loaded, pagedList } from "../base/loading.js";
import { announce, confirmed } from "../base/messages.js";
import { plainName, valueText } from "../base/words.js";
import { prediction } from "../parts/charts.js";
import { facts, itemRow, nameOf, withAttributes } from "../parts/items.js";
import { catalogueMap } from "../parts/map.js";

const PAGE = 6;

function related(id, kind, site, whenEmpty) {
  return pagedList(kind, PAGE, async (page) => {
    const items = await withAttributes((await get(pathOf("items", id, kind), page)).items, site);
    return { rows: items.map((item) => itemRow(item, site)), whenEmpty };
  }).node;
}

function audience(id, site) {
  const link = (user) => el("a", { href: addressOf("user", user.id) }, `User ${user.id}`);
  return pagedList("audience", PAGE, async (page) => {
    const { users } = await get(pathOf("items", id, "audience"), page);
    return { rows: users.map((user) => row(link(user), prediction(user, site))), whenEmpty: "Everyone has had it." };
  }).node;
}

function actions(item) {
  const [path, name] = [pathOf("items", item.id), nameOf(item)];
  async function toggle() {
    await api("PATCH", path, { hidden: !item.hidden });
    announce(item.hidden ? `${name} can be recommended again.` : `${name} is hidden.`);
    reopen();
  }
  async function remove() {
    const consequence = "Its events and ratings go with it, and this cannot be undone. To keep them, hide it instead.";
    if (!(await confirmed(`Delete ${name}?`, consequence, "Delete"))) return;
    await api("DELETE", path);
    announce(`Deleted ${name}.`);
    go(addressOf("item"));
  }
  return toolbar(
    linkButton("Edit", addressOf("edit", item.id)),
    actionButton(item.hidden ? "Unhide" : "Hide", toggle),
    actionButton("Delete", remove, { class: "danger" }));
}

export async function itemPage(site, id) {
  const item = await get(pathOf("items", id));
  const attributes = Object.entries(item.attributes).map(([name, value]) => [plainName(name), valueText(value)]);
  return [
    heading(nameOf(item)),
    facts({ ...item, attributes: {} }, site),
    pairs(attributes),
    actions(item),
    item.hidden && warning("It is hidden, so it is on no list or shelf. Its events and ratings are kept."),
    columns(
      [card("Similar items", related(id, "similar", site, "There are no others.")), card("Likely audience", audience(id, site))],
      [
        card("Goes with it", quiet("In the same order or visit more often than chance."), related(id, "together", site, "Nothing yet.")),
        card("On the map", loaded(() => catalogueMap(id, site))),
      ]),
  ];
}
