// Why an item is on a list: one sentence, which opens into each signal's part in the score.

import { el } from "../dom.js";
import { plainName } from "../site.js";
import { bars, prediction } from "./charts.js";
import { itemRow, nameOf } from "./items.js";

const NEGLIGIBLE = 0.05; // a share of the score's logarithm
// What to say when the strongest signal is one that names none of the user's other items.
const WITHOUT_ITEMS = { trend: "Popular now", repeats: "Had before", "user attributes": "Popular with similar users" };

// The names with the largest summed shares, as far as they come near the first.
function strongest(parts, keyOf, most) {
  const shares = new Map();
  for (const part of parts) shares.set(keyOf(part), (shares.get(keyOf(part)) ?? 0) + part.share);
  const sorted = [...shares].sort(([, a], [, b]) => b - a);
  return sorted.filter(([, share]) => share > 0 && share >= sorted[0][1] / 2).slice(0, most).map(([key]) => key);
}

const listed = (names, separator) => names.map((name, place) => [place > 0 && separator, el("em", {}, name)]);

function fromSignals(signals, id) {
  const helping = signals.filter(({ share }) => share > 0);
  if (!helping.length) return null;
  const lead = Object.hasOwn(WITHOUT_ITEMS, helping[0].name) && WITHOUT_ITEMS[helping[0].name];
  const items = strongest(helping.flatMap((signal) => signal.items).filter((item) => item.id !== id), nameOf, 2);
  const words = strongest(helping.flatMap((signal) => signal.words), (part) => part.word.split(": ").at(-1), 3); // a label is "name: value"
  const because = items.length > 0 && [lead ? "; goes with " : "Because of ", listed(items, " and ")];
  return [lead, because, !lead && !because && plainName(helping[0].name), words.length > 0 && ["; matches ", listed(words.map((word) => `“${word}”`), ", ")]];
}

// For a model that has no blend.
function fromFactors({ because, side_information: side }) {
  const facts = side.filter((part) => part.interest > 0 && part.name.includes(": ")).slice(0, 2);
  if (facts.length) return ["Because of its ", listed(facts.map((part) => part.name), ", ")];
  const items = strongest(because.map((entry) => ({ ...entry, share: entry.interest })), nameOf, 2);
  return items.length > 0 && ["Because of ", listed(items, " and ")];
}

function reason({ id, explanation }) {
  const signals = explanation.signals.filter(({ name, share }) => name !== "baseline" && Math.abs(share) >= NEGLIGIBLE);
  const sentence = explanation.signals.length ? fromSignals(signals, id) : fromFactors(explanation);
  if (!sentence || !signals.length) return sentence && el("div", { class: "reason" }, sentence);
  const factor = (share) => (share > 0 ? `× ${Math.exp(share).toFixed(1)}` : `÷ ${Math.exp(-share).toFixed(1)}`);
  const entries = signals.map(({ name, share }) => ({ name: plainName(name), value: share, text: factor(share), kind: share < 0 ? "muted" : "" }));
  return el("details", { class: "reason" }, el("summary", {}, sentence), bars(entries));
}

export const recommendation = (item, site, ...below) => itemRow(item, site, prediction(item, site), reason(item), below);
