import { api } from "../api.js";
import { el, field, form, heading, renewing } from "../dom.js";
import { itemLink } from "../parts.js";
import { surroundings } from "./movie.js";

export function addPage(status) {
  const title = el("input", { required: true, maxlength: 2000 });
  const date = el("input", { placeholder: "2019, or 2019-03-08" });
  const id = el("input", { placeholder: "Made up if empty", maxlength: 256 });
  const others = el("input", { placeholder: "Separated by commas" });
  const boxes = status.genres.map((genre) => el("input", { type: "checkbox", value: genre }));
  const button = el("button", { class: "primary" }, "Add to the catalogue");
  const outcome = el("div", { "aria-live": "polite" });

  const add = renewing(outcome, async () => {
    button.disabled = true;
    const item = await api("POST", "items", {
      id: id.value || `new-${Date.now().toString(36)}`,
      title: title.value,
      release_date: date.value.trim() || null,
      genres: [...boxes.filter((box) => box.checked).map((box) => box.value), ...others.value.split(",")],
    }).finally(() => (button.disabled = false));
    button.form.reset();
    const unlearned = item.unlearned.genres.length > 0 && ` Not yet learned: ${item.unlearned.genres.join(", ")}.`;
    return [el("p", { class: "notice good" }, "Added ", itemLink(item), ". It can be recommended from now on.", unlearned), surroundings(item.id, status)];
  });

  return [
    heading("Add a movie", "It is stored, and placed at once from its date and genres alone."),
    el("section", { class: "card" },
      form(add,
        el("div", { class: "controls" }, field("Title", title), field("Release date", date), field("Other genres", others), field("Id", id)),
        el("fieldset", {}, el("legend", {}, "Genres"), boxes.map((box) => el("label", { class: "chip" }, box, box.value))),
        button)),
    outcome,
  ];
}
