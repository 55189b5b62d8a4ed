// Small charts. Sizes are SVG attributes, since the content security policy allows no inline style.

import { el, svg } from "../base/dom.js";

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
