// Showing items: their names, their facts, and a box that searches for them.

import { addressOf } from "../base/address.js";
import { get } from "../base/api.js";
import { badge, el, row } from "../base/dom.js";
import { textInput } from "../base/forms.js";
import { afterTyping } from "../base/loading.js";
import { plainName, valueText } from "../base/words.js";

const MOST_FACTS = 3;
const IDS_A_REQUEST = 25; // ids may be long, and proxies limit an address
const PRICE = /price|preis|prix|precio|prezzo|pre[cç]o|prijs/i;

export const nameOf = (item) => item.title?.trim() || `Item ${item.id}`;

export const itemLink = (item) => el("a", { href: addressOf("item", item.id) }, nameOf(item));

export const attributeOf = (item, name) => (Object.hasOwn(item.attributes ?? {}, name) ? item.attributes[name] : undefined);

// The catalogue's items by id. An id that it lacks is left out.
export async function storedItems(ids) {
  const [waiting, requests] = [[...ids], []];
  while (waiting.length) requests.push(get("items", { candidates: waiting.splice(0, IDS_A_REQUEST), n: IDS_A_REQUEST }));
  return new Map((await Promise.all(requests)).flatMap((answer) => answer.items).map((item) => [item.id, item]));
}

// The entries of a list carry no attributes, so they are fetched from the catalogue.
export async function withAttributes(items, site) {
  if (site.attributes.every(({ name }) => name === "genres" || name === "year")) return items;
  const stored = await storedItems(items.map((item) => item.id));
  return items.map((item) => ({ ...item, attributes: stored.get(item.id)?.attributes }));
}

// The id, which tells twins apart; the year and the genres; the price; and what else most of the catalogue has.
export function facts(item, site) {
  const year = item.release_date?.slice(0, 4);
  const attributes = site.attributes
    .filter(({ name, kind }) => (kind !== "text" || PRICE.test(name)) && attributeOf(item, name) !== undefined)
    .sort((a, b) => PRICE.test(b.name) - PRICE.test(a.name))
    .slice(0, MOST_FACTS)
    .map(({ name, kind }) => `${kind === "label" ? "" : `${plainName(name)}: `}${valueText(attributeOf(item, name))}`);
  const parts = [year && !item.title?.includes(year) && year, ...attributes, item.genres?.join(", ")].filter(Boolean);
  return el("div", { class: "quiet facts" },
    item.hidden && badge("hidden", "bad"), item.cold && badge("new"),
    el("code", { title: "Its id" }, item.id), parts.map((part) => ` · ${part}`));
}

export const itemRow = (item, site, aside, ...below) => row([itemLink(item), facts(item, site)], aside, ...below);

// Calls `search` when the typing pauses.
export const searchInput = (search) =>
  textInput({ type: "search", placeholder: "A title or an id", maxlength: 200, oninput: afterTyping(search) });
