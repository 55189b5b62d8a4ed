// Adding an item, with a field for each of the site's own attributes.

import { api } from "../api.js";
import { choice, el, field, form, heading, renewing } from "../dom.js";
import { itemLink } from "../parts/items.js";
import { plainName } from "../site.js";
import { surroundings } from "./item.js";

const MOST_FIELDS = 24;

// Each control is a node, and a function that gives its part of the new item.
function attributeControl({ name, kind, values }, place) {
  const input = kind === "boolean" ? choice(["", ""], ["true", "Yes"], ["false", "No"])
    : el("input", { type: kind === "label" ? "text" : kind, step: "any", list: kind === "label" && `values-${place}` });
  const suggestions = kind === "label" && el("datalist", { id: `values-${place}` }, values.map(({ value }) => el("option", { value })));
  const value = () => (kind === "number" ? input.valueAsNumber : kind === "boolean" ? input.value === "true" : input.value);
  return { node: [field(plainName(name), input), suggestions], read: () => (input.value ? [[name, value()]] : []) };
}

function genresControl({ values }) {
  const boxes = values.map(({ value }) => el("input", { type: "checkbox", value }));
  const others = el("input", { placeholder: "Separated by commas" });
  return {
    node: [
      el("fieldset", {}, el("legend", {}, "Genres"), boxes.map((box) => el("label", { class: "chip" }, box, box.value))),
      field("Other genres", others),
    ],
    read: () => [...boxes.filter((box) => box.checked).map((box) => box.value), ...others.value.split(",")],
  };
}

export function addPage(site) {
  const [years, genreValues] = ["year", "genres"].map((wanted) => site.attributes.find(({ name }) => name === wanted));
  const attributes = site.attributes.filter((one) => one !== years && one !== genreValues).slice(0, MOST_FIELDS).map(attributeControl);
  const genres = genreValues?.values && genresControl(genreValues);
  const title = el("input", { required: true, maxlength: 2000 });
  const date = el("input", { placeholder: "2019, or 2019-03-08" });
  const id = el("input", { placeholder: "Made up if empty", maxlength: 256 });
  const button = el("button", { class: "primary" }, "Add to the catalogue");
  const outcome = el("div", { "aria-live": "polite" });

  const add = renewing(outcome, async () => {
    button.disabled = true;
    const item = await api("POST", "items", {
      id: id.value || `new-${Date.now().toString(36)}`,
      title: title.value,
      release_date: date.value.trim() || null,
      genres: genres?.read(),
      attributes: Object.fromEntries(attributes.flatMap((control) => control.read())),
    }).finally(() => (button.disabled = false));
    button.form.reset();
    const unlearned = [...item.unlearned.genres, ...item.unlearned.attributes];
    return [
      el("p", { class: "notice good" }, "Added ", itemLink(item), ". It can be recommended from now on.", unlearned.length > 0 && ` Not yet learned: ${unlearned.join(", ")}.`),
      surroundings(item.id, site),
    ];
  });

  return [
    heading("Add an item", "It is stored, and placed at once from its title and whatever else you give."),
    el("section", { class: "card" },
      form(add,
        el("div", { class: "controls" }, field("Title", title), field("Id", id), years && field("Release date", date), attributes.map((control) => control.node), genres?.node),
        button)),
    outcome,
  ];
}
