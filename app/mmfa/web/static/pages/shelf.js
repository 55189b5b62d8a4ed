// Making or changing a shelf, beside a preview that follows each change.

import { addressOf, go, keepDraft, keptDraft, reopen } from "../base/address.js";
import { api, get, pathOf } from "../base/api.js";
import { columns, el, heading, linkButton, put, quiet, toolbar, warning } from "../base/dom.js";
import { actionButton, button, chip, field, firstFlaw, savingForm, textIn } from "../base/forms.js";
import { announce, confirmed } from "../base/messages.js";
import { plainName } from "../base/words.js";
import { runningOn } from "../shelves/experiments.js";
import { listForm } from "../shelves/list-form.js";
import { nameInput } from "../shelves/names.js";
import { preview } from "../shelves/preview.js";
import { snippets } from "../shelves/snippets.js";

const BLANK = { kind: "recommend", options: { n: 8 }, rules: [], show: [] };
const ABOUT = "The preview follows each change, and is not recorded. Your site changes when you save.";

const pathTo = (name) => pathOf("admin", "shelves", name);
const definitionOf = (shelf) => shelf && JSON.stringify({ ...shelf, warnings: undefined });

function shownAttributes(site, show) {
  const names = new Set([...show, ...site.attributes.map(({ name }) => name)]);
  const boxes = [...names].map((value) => el("input", { type: "checkbox", value, checked: show.includes(value) }));
  return {
    node: boxes.length > 0 && [
      el("h3", {}, "What the page may show"),
      el("fieldset", { "aria-label": "What the page may show" }, boxes.map((box) => chip(box, plainName(box.value)))),
      quiet("Besides the title. Any visitor can read what you tick, so leave out margins and the like."),
    ],
    read: () => boxes.filter((box) => box.checked).map((box) => box.value),
  };
}

// A shelf is external once an experiment has kept the site's own. The box is there to take it back.
function shelfForm(site, shelf) {
  const [list, show] = [listForm(site, shelf), shownAttributes(site, shelf.show)];
  const external = el("input", { type: "checkbox", checked: Boolean(shelf.external) });
  return {
    node: el("div", {}, shelf.external && toolbar(chip(external, "The site shows its own shelf instead")), list.node, show.node),
    read: () => ({ ...list.read(), show: show.read(), ...(external.checked && { external: true }) }),
  };
}

// Saving replaces a shelf whole, so ask first if that would lose what someone else has saved.
async function mayReplace(name, basis) {
  const current = (await get("admin/shelves")).shelves.find((shelf) => shelf.name === name);
  if (current === undefined || definitionOf(current) === basis) return true;
  const question = basis ? `${name} has been changed since you opened it` : `There is a shelf named ${name} already`;
  return confirmed(question, "Saving replaces it with what you see here.", "Replace");
}

function actions({ name }, experiment) {
  async function remove() {
    if (!(await confirmed(`Delete ${name}?`, "Your site gets no list for it from now on. Its report is kept.", "Delete"))) return;
    await api("DELETE", pathTo(name));
    announce(`Deleted ${name}.`);
    go(addressOf("shelf"));
  }
  return [
    toolbar(
      linkButton("Report", addressOf("report", name)),
      !experiment && linkButton("Start an experiment", addressOf("new-experiment", name)),
      actionButton("Delete", remove, { class: "danger" })),
    experiment && warning(
      "The experiment ", el("a", { href: addressOf("experiment", experiment.name) }, experiment.name),
      " is running on this shelf. A change now would blur its results."),
  ];
}

export async function shelfPage(site, storedName) {
  const [stored, { experiments }] = await Promise.all([storedName && get(pathTo(storedName)), get("admin/experiments")]);
  const draft = keptDraft();
  const basis = draft?.basis ?? definitionOf(stored); // the stored shelf from which the changes began
  const name = nameInput(storedName ?? draft?.name);
  const form = shelfForm(site, draft?.shelf ?? stored ?? BLANK);
  const current = () => (firstFlaw(form.node) ? { flaw: firstFlaw(form.node) } : { shelf: form.read() });
  const [previewed, unsaved] = [preview(site, current), el("div")];

  function noteUnsaved() {
    const discard = () => (keepDraft(undefined), reopen());
    if (stored && !unsaved.firstChild) put(unsaved, warning("These changes are not saved yet. ", button("Discard them", discard)));
  }
  function onInput() {
    keepDraft({ basis, name: name.value, shelf: current().shelf ?? keptDraft()?.shelf });
    noteUnsaved();
    previewed.renew();
  }
  async function save() {
    if (!(await mayReplace(textIn(name), basis))) return;
    const saved = await api("PUT", pathTo(textIn(name)), form.read());
    keepDraft(undefined);
    announce(`Saved ${saved.name}. It counts from the next request.`);
    if (stored) reopen();
    else go(addressOf("shelf", saved.name));
  }

  if (draft) noteUnsaved();
  const editor = el("section", { class: "card", oninput: onInput },
    el("h2", {}, "Settings"), savingForm("Save", save, !stored && field("Name", name), form.node, unsaved));
  return [
    heading(stored ? `Shelf ${stored.name}` : "New shelf", ABOUT),
    stored && actions(stored, runningOn(experiments, stored.name)),
    stored?.warnings.map((text) => warning(text)),
    columns(editor, previewed.node, "even"),
    stored && snippets(stored),
  ];
}
