// A part of a form that occurs any number of times, such as a rule.
// Here and in the forms built on it, a *part* is {node, read}: what is shown, and a function that gives its value.

import { el, put } from "./dom.js";
import { button, removeButton, tellOfInput } from "./forms.js";

// `partOf` makes a value's part. `blanks` has, by the text of its button, a function that gives a new value.
export function repeated(noun, values, partOf, blanks, { least = 0, kind = "" } = {}) {
  const parts = new Map(); // by their entries on the page
  const entries = el("div", { class: `entries ${kind}` });
  const adders = Object.entries(blanks).map(([text, blank]) => button(text, () => add(blank(parts.size))));

  function entryOf(value) {
    const part = partOf(value);
    const entry = el("div", { class: "entry", role: "group" }, el("div", {}, part.node), removeButton(noun, () => remove(entry)));
    parts.set(entry, part);
    return entry;
  }
  function draw() {
    [...parts.keys()].forEach((entry, place) => {
      entry.ariaLabel = `${noun} ${place + 1}`;
      entry.lastChild.hidden = parts.size <= least;
    });
    put(entries, [...parts.keys()]);
  }
  function add(value) {
    const entry = entryOf(value);
    draw();
    entry.querySelector("input, select").focus();
    tellOfInput(entries);
  }
  function remove(entry) {
    parts.delete(entry);
    draw();
    adders[0]?.focus();
    tellOfInput(entries);
  }

  values.forEach(entryOf);
  draw();
  return { node: [entries, el("div", { class: "actions" }, adders)], read: () => [...parts.values()].map((part) => part.read()) };
}
