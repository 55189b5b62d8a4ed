// A shelf's rules as a form: boosts, pins and caps.

import { addDays, isDay } from "../base/days.js";
import { el, quiet } from "../base/dom.js";
import { dayInput, field, fields, numberIn, numberInput, textIn, textInput, wholeNumberInput } from "../base/forms.js";
import { repeated } from "../base/repeated.js";
import { itemPicker } from "../parts/item-picker.js";
import { attributeChoice, conditionsForm, filterable } from "./conditions-form.js";

const LAST_PLACE = 1000;

function boostPart(site, rule) {
  const factor = numberInput({ value: rule.boost, required: true });
  const conditions = conditionsForm(site, rule.where, 1);
  return {
    node: [el("h3", {}, "Boost or bury"), field("Multiply the score by", factor), quiet("Over 1 lifts these items, and under 1 buries them:"), conditions.node],
    read: () => ({ boost: numberIn(factor), where: conditions.read() }),
  };
}

// The form shows the day that is `shift` days from the stored one. A time of day is shown as it was written.
function dayPart(label, timeLabel, stored, shift) {
  if (stored != null && !isDay(stored)) {
    const input = textInput({ value: stored });
    return { node: field(timeLabel, input), read: () => (textIn(input) === `${stored}` ? stored : (textIn(input) ?? undefined)) };
  }
  const input = dayInput({ value: stored && addDays(stored, shift) });
  return { node: field(label, input), read: () => (input.value ? addDays(input.value, -shift) : undefined) };
}

function pinPart(site, rule) {
  const item = itemPicker("Item to pin", site, rule.pin ? [rule.pin] : [], { isSingle: true, isRequired: true });
  const place = wholeNumberInput(1, LAST_PLACE, { value: rule.position ?? 1, required: true });
  const from = dayPart("First day", "From", rule.from, 0);
  const until = dayPart("Last day", "Until", rule.until, -1); // `until` is the first day without the pin
  return {
    node: [el("h3", {}, "Pin"), item.node, fields(field("Place", place), from.node, until.node)],
    read: () => ({ pin: item.read()[0], position: numberIn(place), from: from.read(), until: until.read() }),
  };
}

function capPart(site, rule) {
  const most = wholeNumberInput(1, LAST_PLACE, { value: rule.at_most, required: true });
  const per = attributeChoice(filterable(site), rule.per ?? site.attributes.find(({ kind }) => kind === "label")?.name);
  return {
    node: [el("h3", {}, "Cap"), fields(field("At most", most), field("With the same", per))],
    read: () => ({ at_most: numberIn(most), per: per.value }),
  };
}

export function rulesForm(site, rules) {
  const partOf = (rule) => ("pin" in rule ? pinPart : "at_most" in rule ? capPart : boostPart)(site, rule);
  const byAttributes = { "Add a boost": () => ({ boost: 2, where: [null] }), "Add a cap": () => ({ at_most: 2 }) };
  return repeated("Rule", rules, partOf, { "Add a pin": () => ({ pin: null }), ...(filterable(site).length > 0 && byAttributes) }, { kind: "boxed" });
}
