// Small charts. Sizes are SVG attributes, since the content security policy allows no inline style.

import { dayText, daysBetween } from "../base/days.js";
import { el, svg } from "../base/dom.js";
import { numberText } from "../base/words.js";

const percent = (share) => `${100 * share}%`;

export const bar = (share, kind = "") =>
  svg("svg", { class: `bar ${kind}`, "aria-hidden": "true" }, svg("rect", { width: percent(share), height: "100%", rx: 3 }));

// Each entry is {name, value, text}, and may have a `note`, and a `kind` that colours its bar.
export function bars(entries) {
  const largest = Math.max(...entries.map(({ value }) => Math.abs(value))) || 1;
  const rows = entries.map(({ name, note, value, text, kind }) =>
    el("tr", {},
      el("th", { scope: "row" }, name, note && el("div", { class: "quiet" }, note)),
      el("td", {}, bar(Math.abs(value) / largest, kind)),
      el("td", {}, text)));
  return el("table", { class: "bars" }, el("tbody", {}, rows));
}

// The predicted rating, over a bar whose band spans one standard deviation each way.
export function prediction({ rating, sd }, site) {
  if (!site.hasStars) return null;
  const [low, high] = site.scale;
  const at = (value) => Math.min(Math.max((value - low) / (high - low), 0), 1) * 88 + 4;
  const scale = svg("svg", { viewBox: "0 0 96 10", "aria-hidden": "true" },
    svg("line", { class: "track", x1: 4, x2: 92, y1: 5, y2: 5 }),
    svg("line", { class: "band", x1: at(rating - sd), x2: at(rating + sd), y1: 5, y2: 5 }),
    svg("circle", { cx: at(rating), cy: 5, r: 4 }));
  const figure = [el("b", {}, `★ ${rating.toFixed(1)}`), el("span", { class: "quiet" }, ` ± ${sd.toFixed(1)}`)];
  return el("div", { class: "prediction", title: "Predicted rating, ± one standard deviation" }, el("div", {}, figure), scale);
}

export function trainingCurve(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const points = values.map((value, sweep) => [60 + (sweep * 420) / Math.max(values.length - 1, 1), 190 - ((value - low) * 170) / (high - low || 1)]);
  const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
  return svg("svg", { class: "curve", viewBox: "0 0 500 225", role: "img", "aria-label": `The objective over ${values.length} sweeps` },
    svg("polyline", { points: points.join(" ") }),
    points.map(([cx, cy]) => svg("circle", { cx, cy, r: 3 })),
    label(48, 24, "end", high.toFixed(2)), label(48, 194, "end", low.toFixed(2)),
    label(60, 217, "start", "Sweep 1"), label(480, 217, "end", `Sweep ${values.length}`));
}

// A column for each day from `first` to `last`. Each entry is {day, value}; a day without one is empty.
export function dailyChart(name, entries, [first, last], textOf) {
  const values = entries.map(({ value }) => value);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const width = 1 / (daysBetween(first, last) + 1);
  const heightOf = (value) => value / (high - low || 1);
  const marks = entries.map(({ day, value }) =>
    svg("rect", {
      x: percent((daysBetween(first, day) + 0.1) * width), width: percent(0.8 * width),
      y: percent(heightOf(high - Math.max(value, 0))), height: percent(heightOf(Math.abs(value))),
      class: value < 0 && "negative",
    }, svg("title", {}, `${dayText(day)}: ${textOf(value)}`)));
  return el("div", { class: "daily" },
    el("div", { class: "quiet" }, high > 0 ? textOf(high) : "\xa0"),
    svg("svg", { role: "img", "aria-label": `${name} by day` }, marks),
    el("div", { class: "axis quiet" }, el("span", {}, dayText(first)), el("span", {}, dayText(last))));
}

// Each entry is {name, estimate, low, high}. All share one axis, which has 0 in its middle.
export function intervals(entries, [leftText, rightText]) {
  const reach = 1.1 * Math.max(...entries.flatMap(({ low, high }) => [-low, high])) || 1;
  const at = (value) => percent(0.5 + value / reach / 2);
  const signed = (value) => `${value > 0 ? "+" : ""}${numberText(value)}`;
  const drawn = entries.map(({ name, estimate, low, high }) => [
    el("div", {}, el("b", {}, name), ` ${signed(estimate)} `, el("span", { class: "quiet" }, `(from ${signed(low)} to ${signed(high)})`)),
    svg("svg", { class: low > 0 ? "above" : high < 0 ? "negative" : "unclear", "aria-hidden": "true" },
      svg("line", { class: "zero", x1: "50%", x2: "50%", y1: 0, y2: "100%" }),
      svg("line", { class: "band", x1: at(low), x2: at(high), y1: "50%", y2: "50%" }),
      svg("circle", { cx: at(estimate), cy: "50%", r: 7 })),
  ]);
  return el("div", { class: "intervals" }, drawn,
    el("div", { class: "axis quiet" }, el("span", {}, `← ${leftText}`), el("span", {}, "0"), el("span", {}, `${rightText} →`)));
}
