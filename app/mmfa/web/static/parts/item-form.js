// An item's fields, with one for each of the site's own attributes.

import { el } from "../base/dom.js";
import { chip, choice, field, fields, numberIn, numberInput, textIn, textInput, withSuggestions } from "../base/forms.js";
import { plainName } from "../base/words.js";
import { attributeOf } from "./items.js";

const ALWAYS_SHOWN = 12;
const BLANK = { title: null, release_date: null, genres: [], attributes: {} };

const commaSeparated = (input) => input.value.split(",").map((text) => text.trim()).filter(Boolean);

// Each control is an input, and a function that gives its value, or null if it is empty.
function control({ kind }, value) {
  if (Array.isArray(value)) {
    const input = textInput({ value: value.join(", "), placeholder: "Separated by commas" });
    return { input, read: () => (textIn(input) === null ? null : commaSeparated(input)) };
  }
  const type = value === undefined ? kind : typeof value;
  if (type === "boolean") {
    const input = choice([["", ""], ["true", "Yes"], ["false", "No"]], value?.toString());
    return { input, read: () => (input.value ? input.value === "true" : null) };
  }
  if (type === "number") {
    const input = numberInput({ value });
    return { input, read: () => numberIn(input) };
  }
  const input = kind === "text" ? el("textarea", { rows: 2 }, value) : textInput({ value, type: type === "date" && type });
  return { input, read: () => textIn(input) };
}

function attributeField(attribute, item) {
  const { input, read } = control(attribute, attributeOf(item, attribute.name));
  const isLabel = attribute.kind === "label" && input.type === "text";
  const node = field(plainName(attribute.name), isLabel ? withSuggestions(input, attribute.values.map(({ value }) => value)) : input);
  const untouched = input.value;
  return { node, changes: () => (input.value === untouched ? [] : [[attribute.name, read()]]) };
}

function genresField(known, own) {
  const isOwn = (name) => own.some((genre) => genre.toLowerCase() === name.toLowerCase());
  const boxes = [...own, ...known.filter((name) => !isOwn(name))].map((value) => el("input", { type: "checkbox", value, checked: isOwn(value) }));
  const others = textInput({ placeholder: "Separated by commas" });
  return {
    node: [el("fieldset", {}, el("legend", {}, "Genres"), boxes.map((box) => chip(box, box.value))), field("Other genres", others)],
    read: () => [...boxes.filter((box) => box.checked).map((box) => box.value), ...commaSeparated(others)],
  };
}

// The site's attributes and the item's own. A list of numbers is an embedding, which nobody edits by hand.
function editableAttributes(site, item) {
  const known = new Map(site.attributes.map((attribute) => [attribute.name, attribute]));
  known.delete("year");
  known.delete("genres");
  for (const name of Object.keys(item.attributes)) if (!known.has(name)) known.set(name, { name });
  const isEmbedding = (value) => Array.isArray(value) && typeof value[0] === "number";
  return [...known.values()].filter(({ name }) => !isEmbedding(attributeOf(item, name)));
}

// `changes` gives only what was changed, so that saving leaves the rest exactly as it is stored.
export function itemFields(site, item = BLANK, idField = null) {
  const known = (wanted) => site.attributes.find(({ name }) => name === wanted);
  const title = textInput({ value: item.title, required: item === BLANK || item.title !== null, maxlength: 2000 });
  const date = textInput({ value: item.release_date, placeholder: "2019, or 2019-03-08" });
  const genres = genresField(known("genres")?.values?.map(({ value }) => value) ?? [], item.genres);
  const attributes = editableAttributes(site, item).map((attribute) => attributeField(attribute, item));
  const nodes = attributes.map(({ node }) => node);
  const own = () => ({ title: textIn(title), release_date: textIn(date), genres: genres.read() });
  const untouched = own();
  return {
    node: [
      fields(field("Title", title), idField, (known("year") || item.release_date) && field("Release date", date),
        nodes.slice(0, ALWAYS_SHOWN), (known("genres") || item.genres.length > 0) && genres.node),
      nodes.length > ALWAYS_SHOWN && el("details", {}, el("summary", {}, "More attributes"), fields(nodes.slice(ALWAYS_SHOWN))),
    ],
    changes: () => ({
      ...Object.fromEntries(Object.entries(own()).filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(untouched[name]))),
      attributes: Object.fromEntries(attributes.flatMap((attribute) => attribute.changes())),
    }),
  };
}

export function unlearnedText({ unlearned }) {
  const names = [...unlearned.genres, ...unlearned.attributes];
  return names.length > 0 && ` Not yet learned: ${names.join(", ")}.`;
}
