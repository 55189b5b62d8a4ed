// Conditions on items, such as "Price is at most 20", as rows of a form.

import { isDay } from "../base/days.js";
import { el, put } from "../base/dom.js";
import { button, choice, dayInput, field, fields, numberIn, numberInput, textIn, textInput, withSuggestions } from "../base/forms.js";
import { repeated } from "../base/repeated.js";
import { plainName } from "../base/words.js";
import { conditionText, parseCondition } from "../parts/conditions.js";
import { SIGNS } from "./words.js";

const isOrdered = (attribute) => attribute?.kind === "number" || attribute?.kind === "date";

export const filterable = (site) => site.attributes.filter(({ kind }) => kind !== "text");

export const attributeChoice = (attributes, chosen) => choice(attributes.map(({ name }) => [name, plainName(name)]), chosen);

// A value that its attribute's own control could not hold, such as the range 1..5, is shown as it was written.
function valuePart(attribute, value, isFirst) {
  const attributes = { value, required: isFirst };
  const part = (input, read = textIn, shown = input) => ({ node: field(isFirst ? "Value" : "Or", shown), read: () => read(input) });
  if (attribute?.kind === "boolean") return part(choice([["true", "Yes"], ["false", "No"]], value));
  if (attribute?.kind === "number" && Number.isFinite(Number(value ?? 0))) return part(numberInput(attributes), numberIn);
  if (attribute?.kind === "date" && (value === undefined || isDay(value))) return part(dayInput(attributes));
  const input = textInput(attributes);
  return part(input, textIn, withSuggestions(input, attribute?.values?.map((each) => each.value) ?? []));
}

// `text` is null for a new condition.
function conditionPart(site, text) {
  const given = text === null ? { values: [] } : parseCondition(text);
  const name = attributeChoice(filterable(site), given.name);
  const row = fields(field("Attribute", name));
  const more = button("Or another value", addValue);
  const attribute = () => site.attributes.find((each) => each.name === name.value);
  let [sign, values, isTouched] = [null, [], text === null];

  // The first field stays in place, so that it keeps the focus.
  function draw(shown) {
    const signs = Object.entries(SIGNS).filter(([each]) => isOrdered(attribute()) || !/[<>]/.test(each) || each === shown.sign);
    sign = choice(signs, shown.sign ?? (isOrdered(attribute()) ? ">=" : ""));
    values = [shown.values[0], ...shown.values.slice(1)].map((value, place) => valuePart(attribute(), value, place === 0));
    while (row.children.length > 1) row.lastChild.remove();
    row.append(field("Test", sign), ...values.map((value) => value.node));
    put(offer, attribute()?.kind === "label" && more);
  }
  function addValue() {
    values.push(valuePart(attribute(), undefined, false));
    row.appendChild(values.at(-1).node).focus();
  }
  function read() {
    if (!isTouched) return text;
    return conditionText({ name: name.value, sign: sign.value, values: values.map((value) => value.read()).filter((value) => value !== null) });
  }

  const offer = el("div", { class: "actions" });
  name.addEventListener("input", () => draw({ values: [] }));
  row.addEventListener("input", () => (isTouched = true));
  draw(given);
  return { node: [row, offer], read };
}

export const conditionsForm = (site, texts, least = 0) =>
  repeated("Condition", texts, (text) => conditionPart(site, text), filterable(site).length ? { "Add a condition": () => null } : {}, { least });
