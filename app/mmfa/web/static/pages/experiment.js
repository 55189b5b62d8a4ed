// One experiment: its verdict with the interval drawn, its variants' figures, and keeping one of them.

import { addressOf, go } from "../base/address.js";
import { api, get, pathOf } from "../base/api.js";
import { badge, card, el, heading, linkButton, list, pairs, quiet, row, toolbar, warning } from "../base/dom.js";
import { actionButton } from "../base/forms.js";
import { watched } from "../base/loading.js";
import { announce, confirmed } from "../base/messages.js";
import { numberText, plainName } from "../base/words.js";
import { intervals } from "../parts/charts.js";
import { experimentWords } from "../shelves/experiments.js";
import { MEASURES, STILL_COUNTING } from "../shelves/measures.js";
import { KINDS, optionsWords, ruleWords } from "../shelves/words.js";

const SECONDS_BETWEEN_LOOKS = 15;

// The control first. It is told by its lack of a difference, since JSON.parse reorders names that are numbers.
const variantsOf = ({ variants }) => Object.entries(variants).sort(([, a], [, b]) => Boolean(a.difference) - Boolean(b.difference));

function verdict(results) {
  const [[control], ...others] = variantsOf(results);
  const known = others.map(([name, { difference }]) => ({ name, ...difference })).filter(({ low, high }) => low !== null && high !== null);
  return el("section", { class: "card", id: "verdict" },
    el("p", { class: "verdict" }, results.verdict),
    results.warnings.map((text) => warning(text)),
    !results.up_to_date && warning(STILL_COUNTING),
    known.length > 0 && [
      intervals(known, [`${control} is better`, `${control} is worse`]),
      quiet(`The dot is the difference from ${control} in ${results.metric} per user, and the band is where the true one may lie. `,
        "A variant wins once its band is clear of 0. You may look as often as you like."),
    ]);
}

function variantWords({ external, kind, options, rules, model }) {
  if (external) return "The site's own shelf";
  const ofRules = rules && (rules.length ? rules.map(ruleWords) : ["No rules"]);
  const changes = [KINDS[kind], options && optionsWords(options), ofRules, model && `Model version ${model}`];
  return changes.flat().filter(Boolean).join(" · ") || "The shelf as it is";
}

function variantRow([name, variant], results, keep) {
  const marks = [!variant.difference && badge("control", "plain"), results.winner === name && badge("winner"), results.kept === name && badge("kept")];
  const figures = [
    ["Share", `${numberText(100 * variant.share)}%`],
    ...Object.entries(MEASURES).map(([measure, textOf]) => [plainName(measure), textOf(variant[measure])]),
    [`${plainName(results.metric)} per user`, variant.per_user === null ? "None yet" : numberText(variant.per_user)],
  ];
  return row(
    [el("b", {}, name), " ", marks, el("div", { class: "quiet" }, variantWords(results.definition.variants[name]))],
    results.kept === null && actionButton("Keep", () => keep(name, results), { class: results.winner === name && "primary", "aria-label": `Keep ${name}` }),
    pairs(figures));
}

function keepingText(variant, { shelf, winner, definition }) {
  const { model } = definition.variants[variant];
  return [
    winner !== variant && (winner === null ? "There is no clear winner." : `The winner is ${winner}.`),
    `The experiment ends, and everyone sees ${variant} on the shelf ${shelf}.`,
    model && `Model version ${model} becomes active for all lists.`,
  ].filter(Boolean).join(" ");
}

export async function experimentPage(site, name) {
  const path = pathOf("admin", "experiments", name);
  async function keep(variant, results) {
    if (!(await confirmed(`Keep ${variant}?`, keepingText(variant, results), "Keep"))) return;
    await api("POST", `${path}/stop`, { keep: variant });
    announce(`The shelf ${results.shelf} is ${variant} now.`);
    await watch.renew();
  }
  async function stop() {
    if (!(await confirmed(`Stop ${name}?`, "Everyone sees the shelf itself again. A stopped experiment cannot go on.", "Stop"))) return;
    await api("POST", `${path}/stop`);
    await watch.renew();
  }
  async function remove() {
    if (!(await confirmed(`Delete ${name}?`, "Its results go with it. Its lists still count in the shelf's report.", "Delete"))) return;
    await api("DELETE", path);
    announce(`Deleted ${name}.`);
    go(addressOf("experiment"));
  }
  const draw = (results) => [
    el("p", { class: "lead" }, badge(results.status, results.status === "running" ? "" : "plain"), experimentWords(results)),
    verdict(results),
    card("Variants",
      list(variantsOf(results).map((variant) => variantRow(variant, results, keep))),
      quiet("Purchases and revenue are all of a user's since their first list, so a shelf that only moves sales about cannot win.")),
    toolbar(
      linkButton("The shelf", addressOf("shelf", results.shelf)),
      results.status === "running" ? actionButton("Stop", stop, { class: "danger" }) : actionButton("Delete", remove, { class: "danger" })),
  ];
  const load = () => get(path);
  const watch = watched(await load(), load, draw, () => SECONDS_BETWEEN_LOOKS);
  return [heading(`Experiment ${name}`), watch.node];
}
