// What a personal shelf does with the items that its customer has had: the options `repeats` and `exclude_event`.

import { el, put } from "../base/dom.js";
import { choice, field, fields, numberIn, numberInput } from "../base/forms.js";
import { repeated } from "../base/repeated.js";
import { plainName } from "../base/words.js";

const UNITS = [["d", "Days"], ["h", "Hours"], ["m", "Minutes"], ["s", "Seconds"]];
const TYPE_AND_DURATION = /^(.*?)(?::(\d*\.?\d+)([smhd]))?$/s;

function exclusionPart(types, text) {
  const [, given, amount, unit] = text.match(TYPE_AND_DURATION);
  const type = choice(types.map((name) => [name, plainName(name)]), given);
  const [length, units] = [numberInput({ value: amount, placeholder: "Ever" }), choice(UNITS, unit)];
  return {
    node: fields(field("Event", type), field("Within the last", length), field("Unit", units)),
    read: () => (numberIn(length) === null ? type.value : `${type.value}:${numberIn(length)}${units.value}`),
  };
}

export function pastForm(site, { repeats, exclude_event: given = [] }) {
  const types = [...new Set(site.event_types.map(({ name }) => name ?? "purchase"))]; // as the server reads an event with no type
  const byEvent = types.length + given.length > 0 ? [["events", "Left out after these events"]] : [];
  const way = choice([["none", "Left out"], ["all", "Allowed"], ...byEvent], given.length ? "events" : repeats ? "all" : "none");
  const blank = () => (types.includes("purchase") ? "purchase" : (types[0] ?? ""));
  const exclusions = repeated("Event", given.length ? given : [blank()], (text) => exclusionPart(types, text), { "Add an event": blank }, { least: 1 });
  const details = el("div");
  const draw = () => put(details, way.value === "events" && exclusions.node);
  way.addEventListener("input", draw);
  draw();
  return {
    node: [field("What the customer has had", way), details],
    read: () => ({ none: {}, all: { repeats: true } })[way.value] ?? { exclude_event: exclusions.read() },
  };
}
