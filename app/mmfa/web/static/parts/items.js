// Showing items: their names, their facts, lists of them, and the search box.

import { get, segment } from "../api.js";
import { el, field, form, quiet, renewing } from "../dom.js";
import { plainName } from "../site.js";

const MOST_FACTS = 3;
const IDS_A_REQUEST = 25; // ids may be long, and proxies limit an address

export const nameOf = (item) => item.title ?? `Item ${item.id}`;

export const itemLink = (item) => el("a", { href: `#/item/${segment(item.id)}` }, nameOf(item));

export const attributeOf = (item, name) => (Object.hasOwn(item.attributes ?? {}, name) ? item.attributes[name] : undefined);

export function valueText(value) {
  if (Array.isArray(value)) return value.join(", ");
  return typeof value === "boolean" ? (value ? "yes" : "no") : `${value}`;
}

// The entries of a list carry no attributes, so they are fetched from the catalogue.
export async function withAttributes(items, site) {
  if (site.attributes.every(({ name }) => name === "genres" || name === "year")) return items;
  const [ids, requests] = [items.map((item) => item.id), []];
  while (ids.length) requests.push(get("items", { candidates: ids.splice(0, IDS_A_REQUEST), n: IDS_A_REQUEST }));
  const stored = (await Promise.all(requests)).flatMap((answer) => answer.items);
  const byId = new Map(stored.map((item) => [item.id, item.attributes]));
  return items.map((item) => ({ ...item, attributes: byId.get(item.id) }));
}

// One line: the year, the genres, and the attributes that most of the catalogue has.
export function facts(item, site) {
  const year = item.release_date?.slice(0, 4);
  const attributes = site.attributes
    .filter(({ name, kind }) => kind !== "text" && attributeOf(item, name) !== undefined)
    .slice(0, MOST_FACTS)
    .map(({ name, kind }) => `${kind === "label" ? "" : `${plainName(name)}: `}${valueText(attributeOf(item, name))}`);
  const parts = [year && !item.title?.includes(year) && year, item.genres?.join(", "), ...attributes].filter(Boolean);
  return el("div", { class: "quiet facts" }, item.cold && el("span", { class: "badge" }, "new"), parts.join(" · "));
}

export const row = (main, aside, ...below) =>
  el("li", {}, el("div", { class: "main" }, main), aside, below.length > 0 && el("div", { class: "below" }, below));

export const itemRow = (item, site, aside, ...below) => row([itemLink(item), facts(item, site)], aside, ...below);

export const list = (rows, whenEmpty) => (rows.length ? el("ol", { class: "rows" }, rows) : quiet(whenEmpty));

// Calls `renew` on Enter, and when the typing pauses.
export function searchBox(renew) {
  let pause;
  const typed = () => {
    clearTimeout(pause);
    pause = setTimeout(renew, 120);
  };
  const input = el("input", { type: "search", placeholder: "A title or an id", autocomplete: "off", maxlength: 200, oninput: typed });
  return { node: form(renew, field("Search", input)), text: () => input.value.trim() };
}

export function search(show) {
  const results = el("div", { id: "found", "aria-live": "polite" });
  const box = searchBox(renewing(results, async () => {
    if (!box.text()) return null;
    const { items } = await get("items", { q: box.text(), n: 4 });
    return list(items.map(show), "Nothing matches. Try fewer words.");
  }));
  return [box.node, results];
}
