// The catalogue, with search and filters.

import { remembered } from "../base/address.js";
import { get } from "../base/api.js";
import { card, columns, heading, linkButton, toolbar } from "../base/dom.js";
import { field, textIn } from "../base/forms.js";
import { pagedList } from "../base/loading.js";
import { filters } from "../parts/filters.js";
import { itemRow, searchInput } from "../parts/items.js";

export function cataloguePage(site) {
  const search = remembered("q", searchInput(() => found.restart()));
  const controls = filters(site, () => found.restart());
  const found = pagedList("found", 20, async (page) => {
    const { items, total } = await get("items", { q: textIn(search), ...controls.query(), ...page });
    return { rows: items.map((item) => itemRow(item, site)), total, whenEmpty: "Nothing matches. Try fewer words or filters." };
  });
  return [
    heading("Items", "Open one to change it, or to see what goes with it."),
    columns([card("Find", field("Search", search), controls.node), toolbar(linkButton("Add an item", "#/add"))], card("The catalogue", found.node)),
  ];
}
