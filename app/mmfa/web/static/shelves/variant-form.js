// One variant of an experiment as a form: its name, its share of the users, and how it differs from the shelf.

import { el, put } from "../base/dom.js";
import { choice, field, fields, firstFlaw, numberIn, numberInput, textIn } from "../base/forms.js";
import { listForm } from "./list-form.js";
import { nameInput } from "./names.js";

const WAYS = [["same", "The shelf as it is"], ["changed", "The shelf with changes"], ["external", "The site's own shelf"]];

const differ = (a, b) => JSON.stringify(a) !== JSON.stringify(b);

// `given` and what `read` gives are {name, percent, way, list, model}. `draft` is for the preview.
export function variantForm(site, shelf, versions, given) {
  const [name, way] = [nameInput(given.name), choice(WAYS, given.way)];
  const percent = numberInput({ value: given.percent, placeholder: "An even part" });
  const model = choice([["", "The active one"], ...versions.map((version) => [`${version}`, `Version ${version}`])], `${given.model ?? ""}`);
  const list = listForm(site, given.list ?? shelf);
  const details = el("div");
  const draw = () => put(details, way.value !== "external" && versions.length > 1 && field("Model", model), way.value === "changed" && list.node);
  way.addEventListener("input", draw);
  draw();

  const changedList = () => (way.value === "changed" ? list.read() : undefined);
  function draft() {
    if (firstFlaw(details)) return { flaw: firstFlaw(details) };
    const { kind, options, rules } = changedList() ?? shelf;
    const title = `Variant ${textIn(name) ?? ""}${model.value && ", shown with the active model"}`;
    return { name: title, shelf: { kind, options, rules, ...(way.value === "external" && { external: true }) } };
  }
  return {
    node: el("div", {}, fields(field("Variant's name", name), field("% of the users", percent)), field("Its users see", way), details),
    read: () => ({ name: textIn(name), percent: numberIn(percent), way: way.value, list: changedList(), model: numberIn(model) }),
    draft,
  };
}

// As the API takes it. It names only what differs from `unchanged`, so the results say what was compared.
export function variantBody({ percent, way, list, model }, unchanged) {
  const share = percent === null ? undefined : percent / 100;
  if (way === "external") return { share, external: true };
  const changes = Object.entries(list ?? {}).filter(([part, value]) => differ(value, unchanged[part]));
  return { share, model: model ?? undefined, ...Object.fromEntries(changes), ...(list && list.kind !== unchanged.kind && { options: list.options }) };
}
