// A list's controls: one filter for each of the site's own attributes, and the options of a personal list.

import { choice, el, field } from "../dom.js";
import { plainName } from "../site.js";

const ALWAYS_SHOWN = 3;

// In `where`, these characters mean something unless they are escaped.
const escaped = (text) => text.replace(/[\\|:]|^[!<>]/g, "\\$&");

// Each control is a node, and a function that gives its part of the query.
function valueFilter({ name, kind, values }) {
  const text = (value) => (kind === "boolean" ? (value === "true" ? "Yes" : "No") : value);
  const options = values.map(({ value }) => [value, text(value)]).sort(([, a], [, b]) => a.localeCompare(b));
  const select = choice(["", "Any"], ...options);
  return { node: field(plainName(name), select), read: () => (select.value ? [`${escaped(name)}:${escaped(select.value)}`] : []) };
}

function rangeFilter({ name, kind, min, max }) {
  const bound = (word) => el("input", { type: kind, step: "any", placeholder: word, "aria-label": `${plainName(name)} ${word}` });
  const bounds = { ">=": bound("from"), "<=": bound("to") };
  return {
    node: el("div", { class: `field range ${kind}`, title: `${min} to ${max}` }, el("span", {}, plainName(name)), bounds[">="], bounds["<="]),
    read: () => Object.entries(bounds).filter(([, input]) => input.value).map(([sign, input]) => `${escaped(name)}:${sign}${input.value}`),
  };
}

function listOptions() {
  const slider = () => el("input", { type: "range", min: 0, max: 1, step: 0.1, value: 0 });
  const [cold, repeats] = [choice(["", "Mixed in"], ["only", "Only"], ["never", "Never"]), choice(["", "Left out"], ["true", "Allowed"])];
  const [diversity, explore] = [slider(), slider()];
  const seed = Math.floor(Math.random() * 1e9);
  return {
    nodes: [field("New items", cold), field("Past items", repeats), field("Diversity", diversity), field("Exploration", explore)],
    read: () => ({ ...(cold.value && { cold: cold.value }), repeats: repeats.value === "true", diversity: +diversity.value, explore: +explore.value, seed }),
  };
}

export function filters(site, onChange, { isPersonal = false } = {}) {
  const controls = site.attributes
    .filter(({ kind }) => kind !== "text")
    .map((attribute) => (attribute.kind === "number" || attribute.kind === "date" ? rangeFilter : valueFilter)(attribute));
  const options = isPersonal ? listOptions() : { nodes: [], read: () => ({}) };
  const grid = (nodes) => nodes.length > 0 && el("div", { class: "controls" }, nodes);
  const nodes = controls.map((control) => control.node);
  const more = grid([...nodes.slice(ALWAYS_SHOWN), ...options.nodes]);
  return {
    node: el("div", { class: "filters", onchange: onChange },
      grid(nodes.slice(0, ALWAYS_SHOWN)),
      more && el("details", {}, el("summary", {}, "More options"), more)),
    query: () => ({ where: controls.flatMap((control) => control.read()), ...options.read() }),
  };
}
