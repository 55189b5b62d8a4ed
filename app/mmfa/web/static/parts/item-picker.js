// Choosing items by searching for them, so that nobody has to know an id.

import { get } from "../base/api.js";
import { el, put, row } from "../base/dom.js";
import { button, field, removeButton, tellOfInput, textIn } from "../base/forms.js";
import { pagedList } from "../base/loading.js";
import { facts, nameOf, searchInput, storedItems } from "./items.js";

// `read` gives the chosen ids.
export function itemPicker(label, site, ids, { isSingle = false, isRequired = false } = {}) {
  let chosen = ids.map((id) => ({ id }));
  const chips = el("div", { class: "chips" });
  const search = searchInput(() => found.restart());
  const found = pagedList(null, 4, async (page) => {
    if (!textIn(search)) return { rows: [] };
    const { items, total } = await get("items", { q: textIn(search), ...page });
    return { rows: items.map(offer), total, whenEmpty: "Nothing matches. Try fewer words." };
  });
  const others = (item) => chosen.filter(({ id }) => id !== item.id);

  function offer(item) {
    const choose = () => change(isSingle ? [item] : [...others(item), item]);
    return row([nameOf(item), facts(item, site)], button("Choose", choose, { "aria-label": `Choose ${nameOf(item)}` }));
  }
  function change(items) {
    chosen = items;
    search.value = "";
    search.focus();
    found.restart();
    draw();
    tellOfInput(chips);
  }
  function draw() {
    put(chips, chosen.map((item) => el("span", { class: "chip" }, nameOf(item), removeButton(nameOf(item), () => change(others(item))))));
    check();
  }
  const check = () => search.setCustomValidity(isRequired && !chosen.length ? "Search for an item, and choose it." : "");
  async function addTitles() {
    const stored = await storedItems(ids).catch(() => new Map()); // the ids will do meanwhile
    chosen = chosen.map((item) => stored.get(item.id) ?? item);
    draw();
  }

  // Searching neither changes nor submits the form around it.
  search.addEventListener("input", (event) => (event.stopPropagation(), check()));
  search.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  draw();
  if (ids.length) addTitles();
  return { node: el("div", { class: "picker" }, field(label, search), chips, found.node), read: () => chosen.map(({ id }) => id) };
}
