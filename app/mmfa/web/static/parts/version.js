// One version of the model: how well it does, what it learned, and how it was trained.

import { card, columns, el, pairs, quiet, table } from "../base/dom.js";
import { plainName } from "../base/words.js";
import { bars, trainingCurve } from "./charts.js";

function baselines({ validation }) {
  const scores = Object.entries(validation).sort(([, a], [, b]) => b - a);
  const entries = scores.map(([name, value]) =>
    ({ name: name === "mmfa" ? "This model" : plainName(name), value, text: value.toFixed(3), kind: name === "mmfa" ? "" : "muted" }));
  return card("Against simple baselines",
    entries.length > 0 && [bars(entries), quiet("NDCG@10 on feedback that was held out in training. Higher is better.")],
    quiet(entries.length ? "For a full test, run " : "There was too little data to hold any out. To measure it, run ", el("code", {}, "mmfa evaluate"), "."));
}

function signals(blend) {
  const entries = blend.signals.toSorted((a, b) => b.share - a.share).map(({ name, description, share }) =>
    ({ name: plainName(name), note: description, value: share, text: `${Math.round(100 * share)}%` }));
  return card(blend.learned ? "What the blend learned" : "The blend's fixed weights",
    bars(entries), quiet("Each signal's share of the spread of the scores. ", blend.note));
}

function eventTypes(site) {
  const rows = site.event_types.map(({ name, count, weight }) => [name ?? "(no type)", count.toLocaleString(), `${weight}`]);
  return rows.length > 0 && card("Event types",
    table(["Type", "Events", "Weight"], rows),
    quiet("A negative weight is a dislike. Change one with ", el("code", {}, "mmfa events --set TYPE=WEIGHT"), "."));
}

function training(version) {
  const text = (value) => (typeof value === "number" ? `${+value.toPrecision(4)}` : typeof value === "string" ? value : JSON.stringify(value));
  const figures = Object.entries({ ...version.settings, ...version.figures }).filter(([, value]) => value !== null);
  const uses = version.attributes.map((use) => [`Attribute ${use.name}`, `${use.family} (${use.reason})`]);
  const reasons = Object.entries(version.tuning?.reasons ?? {}).map(([name, reason]) => quiet(`${name}: ${reason}`));
  return el("details", {},
    el("summary", {}, `How version ${version.version} was trained`),
    columns(
      card("Settings and figures", pairs([...figures.map(([name, value]) => [plainName(name), text(value)]), ...uses]), reasons),
      card("Training curve", trainingCurve(version.curve), quiet("The bound on the log-likelihood, for each observation."))));
}

export function versionReport(version, site) {
  const { blend } = version;
  return [
    el("h2", { class: "section" }, `Version ${version.version} in detail`),
    columns(
      [blend && baselines(blend), eventTypes(site)],
      blend ? signals(blend) : quiet("This version ranks by its factors alone: it has no learned blend to show.")),
    training(version),
  ];
}
