// Controls that catch slips: stray spaces, decimal commas and double clicks.

import { el, notice, put } from "./dom.js";
import { announce } from "./messages.js";

const NUMBER = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;
const THOUSANDS_OR_DECIMALS = /^[-+]?[1-9]\d{0,2},\d{3}$/;
let suggestionLists = 0;

export const field = (label, control) => el("label", { class: "field" }, el("span", {}, label), control);

export const fields = (...children) => el("div", { class: "controls" }, children);

export const chip = (box, text) => el("label", { class: "chip" }, box, text);

// Each option is [value, text]. A `chosen` value that is not among them is added, so that saving does not lose it.
export function choice(options, chosen) {
  const all = chosen == null || options.some(([value]) => value === chosen) ? options : [...options, [chosen, chosen]];
  return el("select", {}, all.map(([value, text]) => el("option", { value, selected: value === chosen }, text)));
}

// An input that the browser refuses to submit while `flawOf` has something to say about its text.
function checkedInput(attributes, flawOf) {
  const input = el("input", { autocomplete: "off", ...attributes });
  const check = () => input.setCustomValidity(input.value === "" ? "" : flawOf(input.value.trim()));
  input.addEventListener("input", check);
  return input;
}

export const textInput = (attributes = {}) =>
  checkedInput(attributes, (text) => (attributes.required && text === "" ? "Write something here: spaces alone are not enough." : ""));

export const textIn = (input) => input.value.trim() || null;

function numberFlaw(text) {
  if (THOUSANDS_OR_DECIMALS.test(text)) return `Write ${text.replace(",", "")} or ${text.replace(",", ".")}: the comma could mean either.`;
  return NUMBER.test(text) && Number.isFinite(Number(text.replace(",", "."))) ? "" : "Write a number, such as 1250 or 2.50.";
}

// The browser's own number input drops a comma that its language does not expect, and makes 250 of "2,50".
export const numberInput = (attributes = {}) => checkedInput({ inputmode: "decimal", ...attributes }, numberFlaw);

export function wholeNumberInput(least, most, attributes = {}) {
  const isFit = (text) => /^\d+$/.test(text) && least <= Number(text) && Number(text) <= most;
  const flaw = `Write a whole number from ${least} to ${most}.`;
  return checkedInput({ inputmode: "numeric", ...attributes }, (text) => (isFit(text) ? "" : flaw));
}

export function numberIn(input) {
  const text = textIn(input);
  if (text !== null && numberFlaw(text)) throw new Error(`“${text}”: ${numberFlaw(text)}`);
  return text === null ? null : Number(text.replace(",", "."));
}

// Without a limit, a browser takes a year of six digits.
export const dayInput = (attributes = {}) => el("input", { type: "date", max: "9999-12-30", ...attributes });

export function withSuggestions(input, values) {
  const id = `suggestions-${++suggestionLists}`;
  input.setAttribute("list", id);
  return [input, el("datalist", { id }, values.map((value) => el("option", { value })))];
}

// Tells the form around `node` that it has changed, as typing would.
export const tellOfInput = (node) => node.dispatchEvent(new Event("input", { bubbles: true }));

// The first thing that the browser would refuse to submit, in words; or null.
export function firstFlaw(node) {
  const control = node.querySelector(":is(input, select):invalid");
  return control && `${control.ariaLabel ?? control.labels[0].firstChild.textContent}: ${control.validationMessage}`;
}

// The second click of a double click does nothing.
export const button = (text, onPress, attributes = {}) =>
  el("button", { type: "button", ...attributes, onclick: (event) => event.detail > 1 || onPress() }, text);

export const removeButton = (name, onPress) => button("×", onPress, { class: "icon", "aria-label": `Remove ${name}` });

// Runs `work` unless it is running. The control is not disabled meanwhile, since that would take the focus from it.
async function oneAtATime(control, work, onFailure) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true";
  try {
    await work();
  } catch (error) {
    onFailure(error.message);
  } finally {
    control.ariaDisabled = null;
  }
}

// A button that changes something on the server.
export function actionButton(text, work, attributes) {
  const control = button(text, () => oneAtATime(control, work, (message) => announce(notice(message))), attributes);
  return control;
}

export function form(onSubmit, ...children) {
  const submit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return el("form", { onsubmit: submit }, children);
}

// A form that shows why `save` failed above its button, and keeps what was typed.
export function savingForm(label, save, ...children) {
  const failure = el("div");
  const control = el("button", { class: "primary", onclick: (event) => event.detail > 1 && event.preventDefault() }, label);
  const submit = () => oneAtATime(control, () => (put(failure), save()), (message) => put(failure, notice(message)));
  return form(submit, children, failure, el("div", { class: "submit" }, control));
}
