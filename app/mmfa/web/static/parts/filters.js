// A list's controls: one filter for each of the site's own attributes, and the options of a personal list.

import { recall, remembered } from "../base/address.js";
import { el } from "../base/dom.js";
import { choice, dayInput, field, fields, numberIn, numberInput, textIn, textInput, withSuggestions } from "../base/forms.js";
import { plainName } from "../base/words.js";
import { conditionText } from "./conditions.js";

const ALWAYS_SHOWN = 3;
const VALUES_LISTED = 50; // by the server, so an attribute with this many may have more

// Each filter is a node, and a function that gives its conditions.
function valueFilter({ name, kind, values }) {
  const key = `${name}.is`;
  const text = (value) => (kind === "boolean" ? (value === "true" ? "Yes" : "No") : value);
  const options = values.map(({ value }) => [value, text(value)]).sort(([, a], [, b]) => a.localeCompare(b));
  const isComplete = values.length < VALUES_LISTED;
  const control = remembered(key, isComplete ? choice([["", "Any"], ...options], recall(key)) : textInput({ placeholder: "Any" }));
  return {
    node: field(plainName(name), isComplete ? control : withSuggestions(control, options.map(([value]) => value))),
    read: () => (textIn(control) ? [conditionText({ name, values: [textIn(control)] })] : []),
  };
}

function rangeFilter({ name, kind, min, max }) {
  const [inputFor, read] = kind === "date" ? [dayInput, textIn] : [numberInput, numberIn];
  const bound = (word) => remembered(`${name}.${word}`, inputFor({ placeholder: word, "aria-label": `${plainName(name)} ${word}` }));
  const bounds = { ">=": bound("from"), "<=": bound("to") };
  return {
    node: el("div", { class: `field range ${kind}`, title: `${min} to ${max}` }, el("span", {}, plainName(name)), Object.values(bounds)),
    read: () => Object.entries(bounds).filter(([, input]) => textIn(input)).map(([sign, input]) => conditionText({ name, sign, values: [read(input)] })),
  };
}

export const slider = (value = 0) => el("input", { type: "range", min: 0, max: 1, step: 0.05, value });

export const coldChoice = (chosen) => choice([["", "Mixed in"], ["only", "Only"], ["never", "Never"]], chosen);

function listOptions() {
  const cold = remembered("cold", coldChoice());
  const repeats = remembered("repeats", choice([["", "Left out"], ["true", "Allowed"]]));
  const [diversity, explore] = [remembered("diversity", slider()), remembered("explore", slider())];
  return {
    nodes: [field("New items", cold), field("Past items", repeats), field("Diversity", diversity), field("Exploration", explore)],
    // With one seed, the pages of an exploring list join.
    read: () => ({ cold: textIn(cold), repeats: repeats.value === "true", diversity: +diversity.value, explore: +explore.value, seed: 0 }),
  };
}

export function filters(site, onChange, { isPersonal = false } = {}) {
  const controls = site.attributes
    .filter(({ kind }) => kind !== "text")
    .map((attribute) => (attribute.kind === "number" || attribute.kind === "date" ? rangeFilter : valueFilter)(attribute));
  const options = isPersonal ? listOptions() : { nodes: [], read: () => ({}) };
  const nodes = controls.map((control) => control.node);
  const more = fields(nodes.slice(ALWAYS_SHOWN), options.nodes);
  const isAnyInUse = [...more.querySelectorAll("input, select")].some(({ value, defaultValue = "" }) => value !== defaultValue);
  return {
    node: el("div", { class: "filters", onchange: onChange },
      nodes.length > 0 && fields(nodes.slice(0, ALWAYS_SHOWN)),
      more.hasChildNodes() && el("details", { open: isAnyInUse }, el("summary", {}, "More options"), more)),
    query: () => ({ where: controls.flatMap((control) => control.read()), ...options.read() }),
  };
}
