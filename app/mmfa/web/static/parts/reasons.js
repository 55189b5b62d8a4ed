// Why an item is on a list: one sentence, which opens into each signal's part in the score.

import { el } from "../base/dom.js";
import { plainName } from "../base/words.js";
import { bars, prediction } from "./charts.js";
import { itemRow, nameOf } from "./items.js";

const NEGLIGIBLE = 0.05; // a share of the score's logarithm
// What to say when the strongest signal is one that names none of the user's other items.
const WITHOUT_ITEMS = new Map([
  ["trend", "Popular of late"], ["live trend", "Popular right now"], ["repeats", "Had before"], ["user attributes", "Popular with similar users"],
]);

const meaningOf = (name, site) => site.signals[name] ?? (name === "beyond the shortlist" ? "No signal put it forward" : plainName(name));

// The names with the largest summed shares, as far as they come near the first.
function strongest(parts, keyOf, most) {
  const shares = new Map();
  for (const part of parts) shares.set(keyOf(part), (shares.get(keyOf(part)) ?? 0) + part.share);
  const sorted = [...shares].sort(([, a], [, b]) => b - a);
  return sorted.filter(([, share]) => share > 0 && share >= sorted[0][1] / 2).slice(0, most).map(([key]) => key);
}

const listed = (names, separator) => names.map((name, place) => [place > 0 && separator, el("em", {}, name)]);

// Even an item that the user disliked can raise a score: it says what they take an interest in. It is named as such.
function byItems(items, isFirstClause) {
  const liked = strongest(items.filter((item) => item.liked), nameOf, 2);
  if (liked.length) return [isFirstClause ? "Because of " : "; goes with ", listed(liked, " and ")];
  const [name] = strongest(items, nameOf, 1);
  if (name === undefined) return null;
  const { rated } = items.find((item) => nameOf(item) === name);
  return [isFirstClause ? "Related to " : "; related to ", listed([name]), `, though that was ${rated === null ? "disliked" : `rated only ${rated}`}`];
}

function fromSignals(signals, id, site) {
  const helping = signals.filter(({ share }) => share > 0);
  if (!helping.length) return null;
  const lead = WITHOUT_ITEMS.get(helping[0].name);
  const because = byItems(helping.flatMap((signal) => signal.items).filter((item) => item.id !== id), !lead);
  const words = strongest(helping.flatMap((signal) => signal.words), (part) => part.word.split(": ").at(-1), 3); // a label is "name: value"
  const matches = words.length > 0 && ["; matches ", listed(words.map((word) => `“${word}”`), ", ")];
  return [lead, because, !lead && !because && meaningOf(helping[0].name, site), matches];
}

// For a model that has no blend.
function fromFactors({ because, side_information: side }) {
  const facts = side.filter((part) => part.interest > 0 && part.name.includes(": ")).slice(0, 2);
  if (facts.length) return ["Because of its ", listed(facts.map((part) => part.name), ", ")];
  return byItems(because.map((entry) => ({ ...entry, share: entry.interest })), true);
}

export function reason({ id, explanation }, site) {
  const signals = explanation.signals.filter(({ name, share }) => name !== "baseline" && Math.abs(share) >= NEGLIGIBLE);
  const sentence = explanation.signals.length ? fromSignals(signals, id, site) : fromFactors(explanation);
  if (!sentence || !signals.length) return el("div", { class: "reason" }, sentence);
  const factor = (share) => (share > 0 ? `× ${Math.exp(share).toFixed(1)}` : `÷ ${Math.exp(-share).toFixed(1)}`);
  const entries = signals.map(({ name, share }) => ({ name: meaningOf(name, site), value: share, text: factor(share), kind: share < 0 ? "muted" : "" }));
  return el("details", { class: "reason" }, el("summary", {}, sentence), bars(entries));
}

export const recommendation = (item, site, ...below) => itemRow(item, site, prediction(item, site), reason(item, site), below);
