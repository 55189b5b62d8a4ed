// Starting an experiment on a shelf, beside a preview of the variant that is being worked on.

import { addressOf, go, keepDraft, keptDraft } from "../base/address.js";
import { api, get, pathOf } from "../base/api.js";
import { columns, el, heading, linkButton, quiet } from "../base/dom.js";
import { choice, field, fields, firstFlaw, savingForm, textIn } from "../base/forms.js";
import { announce } from "../base/messages.js";
import { repeated } from "../base/repeated.js";
import { runningOn } from "../shelves/experiments.js";
import { listForm } from "../shelves/list-form.js";
import { nameInput } from "../shelves/names.js";
import { preview } from "../shelves/preview.js";
import { variantBody, variantForm } from "../shelves/variant-form.js";

const METRICS = [["clicks", "Clicks per user"], ["purchases", "Purchases per user"], ["revenue", "Revenue per user"]];
const FIRST_VARIANTS = [{ name: "current", way: "same" }, { name: "new", way: "changed" }];

function checkVariants(variants) {
  const twin = variants.find(({ name }, place) => variants.findIndex((other) => other.name === name) !== place);
  if (twin) throw new Error(`Two variants are named ${twin.name}. Give each its own name.`);
  const percents = variants.map(({ percent }) => percent).filter((percent) => percent !== null);
  const total = percents.reduce((sum, percent) => sum + percent, 0);
  const addsUp = percents.length === variants.length ? Math.abs(total - 100) < 0.5 : total < 100;
  if (!addsUp || percents.some((percent) => percent <= 0)) throw new Error("Each variant needs some of the users, and together they have 100%.");
}

export async function newExperimentPage(site, asked) {
  const [{ shelves }, { experiments }, { models }] = await Promise.all(["shelves", "experiments", "models"].map((part) => get(`admin/${part}`)));
  const free = shelves.map(({ name }) => name).filter((name) => !runningOn(experiments, name));
  if (!asked && !free.length) {
    return [heading("New experiment", "An experiment needs a shelf on which no other is running."), linkButton("New shelf", "#/new-shelf", "primary")];
  }
  const shelf = await get(pathOf("admin", "shelves", asked ?? free[0]));
  const draft = keptDraft()?.shelf === shelf.name ? keptDraft() : { variants: FIRST_VARIANTS };

  const [name, metric] = [nameInput(draft.name), choice(METRICS, draft.metric)];
  const shelfChoice = choice(free.map((each) => [each, each]), shelf.name);
  shelfChoice.addEventListener("change", () => go(addressOf("new-experiment", shelfChoice.value)));

  let byRecency = []; // the variants' forms; the preview shows the one that was worked on last
  const inHand = () => byRecency.findLast((part) => allVariants.contains(part.node));
  function partOf(given) {
    const part = variantForm(site, shelf, models.map(({ version }) => version), given);
    byRecency.push(part);
    part.node.addEventListener("focusin", () => {
      if (inHand() !== part) previewed.renew();
      byRecency = [...byRecency.filter((other) => other !== part), part];
    });
    return part;
  }
  const blank = (count) => ({ name: `new-${count}`, way: "changed" });
  const variants = repeated("Variant", draft.variants, partOf, { "Add a variant": blank }, { least: 2, kind: "boxed" });
  const allVariants = el("div", {}, variants.node);
  const previewed = preview(site, () => inHand().draft());

  function onInput() {
    const complete = firstFlaw(allVariants) ? (keptDraft() ?? draft).variants : variants.read();
    keepDraft({ shelf: shelf.name, name: name.value, metric: metric.value, variants: complete });
    previewed.renew();
  }
  async function start() {
    checkVariants(variants.read());
    const unchanged = listForm(site, shelf).read(); // as the form writes it, so that only real changes differ
    const bodies = variants.read().map((variant) => [variant.name, variantBody(variant, unchanged)]);
    const body = { shelf: shelf.name, metric: metric.value, variants: Object.fromEntries(bodies) };
    const started = await api("PUT", pathOf("admin", "experiments", textIn(name)), body);
    keepDraft(undefined);
    announce(`Started ${started.name}.`);
    go(addressOf("experiment", started.name));
  }

  const editor = el("section", { class: "card", oninput: onInput },
    el("h2", {}, "Settings"),
    savingForm("Start", start,
      fields(field("Shelf", shelfChoice), field("Experiment's name", name), field("Judge by", metric)),
      el("h3", {}, "Variants"), quiet("The first is the control, with which the others are compared."), allVariants));
  return [
    heading("New experiment", "Each customer is put in one variant, and stays there. Once it has started, an experiment cannot be changed."),
    columns(editor, previewed.node, "even"),
  ];
}
