// All that decides a shelf's list, as a form: its kind, its options and its rules.

import { el, put, quiet } from "../base/dom.js";
import { choice, field, fields, numberIn, textIn, wholeNumberInput } from "../base/forms.js";
import { repeated } from "../base/repeated.js";
import { coldChoice, slider } from "../parts/filters.js";
import { itemPicker } from "../parts/item-picker.js";
import { conditionsForm, filterable } from "./conditions-form.js";
import { pastForm } from "./past-form.js";
import { rulesForm } from "./rules-form.js";
import { DEFAULT_LENGTH, KINDS } from "./words.js";

const LONGEST = 1000;
const WITH_CONTROLS = ["n", "where", "exclude", "cold", "diversity", "explore", "repeats", "exclude_event"];

// An option that is at its default is left out.
const isSet = ([, value]) => (Array.isArray(value) ? value.length > 0 : Boolean(value));

// Options that were set through the API and have no control here. They are kept unless they are removed.
function otherOptions(options) {
  const others = Object.entries(options).filter(([name]) => !WITH_CONTROLS.includes(name));
  const partOf = (option) => ({ node: quiet("Also set: ", el("code", {}, `${option[0]} = ${JSON.stringify(option[1])}`)), read: () => option });
  return repeated("Option", others, partOf, {}, { kind: "boxed" });
}

// A slider would round a stored value to its step.
function shareSlider(label, stored = 0) {
  const input = slider(stored);
  const untouched = input.value;
  return { node: field(label, input), read: () => (input.value === untouched ? stored : Number(input.value)) };
}

export function listForm(site, { kind: givenKind, options, rules: givenRules }) {
  const kind = choice(Object.entries(KINDS), givenKind);
  const length = wholeNumberInput(1, LONGEST, { value: options.n ?? DEFAULT_LENGTH, required: true });
  const conditions = conditionsForm(site, options.where ?? []);
  const excluded = itemPicker("Never show", site, options.exclude ?? []);
  const [cold, past, others] = [coldChoice(options.cold), pastForm(site, options), otherOptions(options)];
  const [diversity, explore] = [shareSlider("Diversity", options.diversity), shareSlider("Exploration", options.explore)];
  const rules = rulesForm(site, givenRules);

  const isPersonal = () => kind.value === "recommend";
  const canVary = () => kind.value !== "trending";
  const [ofPast, ofKind] = [el("div"), el("div")];
  function drawKind() {
    put(ofPast, isPersonal() && past.node);
    put(ofKind, fields(field("New items", cold), canVary() && diversity.node, isPersonal() && explore.node));
  }
  kind.addEventListener("input", drawKind);
  drawKind();

  function readOptions() {
    const common = { n: numberIn(length), where: conditions.read(), exclude: excluded.read(), cold: textIn(cold) };
    const own = { ...(canVary() && { diversity: diversity.read() }), ...(isPersonal() && { explore: explore.read(), ...past.read() }) };
    return Object.fromEntries([...Object.entries({ ...common, ...own }).filter(isSet), ...others.read()]);
  }
  const hasMore = ["exclude", "cold", "diversity", "explore"].some((name) => isSet([name, options[name]]));
  return {
    node: [
      fields(field("Shows", kind), field("Number of items", length)),
      ofPast,
      el("details", { class: "more", open: hasMore }, el("summary", {}, "More options"), ofKind, excluded.node),
      others.node,
      el("section", { "aria-label": "Filters" },
        el("h3", {}, "Only items where"), !filterable(site).length && quiet("Filters, boosts and caps need attributes, and the items have none."), conditions.node),
      el("h3", {}, "Rules"),
      rules.node,
    ],
    read: () => ({ kind: kind.value, options: readOptions(), rules: rules.read() }),
  };
}
