// What several pages show: items, ratings and the search box.

import { get, segment } from "./api.js";
import { el, field, form, quiet, renewing, svg } from "./dom.js";

export const nameOf = (item) => item.title ?? `Item ${item.id}`;

export const itemLink = (item) => el("a", { href: `#/movie/${segment(item.id)}` }, nameOf(item));

export const userLink = (id) => el("a", { href: `#/user/${segment(id)}` }, `User ${id}`);

export function facts(item) {
  const year = item.release_date?.slice(0, 4);
  const parts = [year && !item.title?.includes(year) && year, item.genres.join(", ")].filter(Boolean);
  return el("div", { class: "quiet" }, item.cold && el("span", { class: "badge" }, "new"), parts.join(" · "));
}

export const row = (main, aside) => el("li", {}, el("div", { class: "main" }, main), aside);

export const itemRow = (item, aside, ...more) => row([itemLink(item), facts(item), more], aside);

export const list = (rows, whenEmpty) => (rows.length ? el("ol", { class: "rows" }, rows) : quiet(whenEmpty));

// The predicted rating, over a bar whose band spans one standard deviation each way.
export function prediction({ rating, sd }, status) {
  if (!status.predicts_ratings) return null;
  const [low, high] = status.scale;
  const at = (value) => Math.min(Math.max((value - low) / (high - low), 0), 1) * 88 + 4;
  const bar = svg(
    "svg",
    { viewBox: "0 0 96 10", "aria-hidden": "true" },
    svg("line", { class: "track", x1: 4, x2: 92, y1: 5, y2: 5 }),
    svg("line", { class: "band", x1: at(rating - sd), x2: at(rating + sd), y1: 5, y2: 5 }),
    svg("circle", { cx: at(rating), cy: 5, r: 4 }),
  );
  const figure = [el("b", {}, `★ ${rating.toFixed(1)}`), el("span", { class: "quiet" }, ` ± ${sd.toFixed(1)}`)];
  return el("div", { class: "prediction", title: "Predicted rating, ± one standard deviation" }, el("div", {}, figure), bar);
}

function reason({ because, side_information: side }) {
  const helpful = side.filter((part) => part.interest > 0 && part.name.includes(": ")).slice(0, 2);
  if (helpful.length) return ["Because of its ", helpful.map((part) => part.name).join(", ")];
  const raising = because.filter((entry) => entry.interest > 0 || entry.rating > 0);
  const liked = raising.filter((entry) => entry.liked).filter((entry, place, [first]) => place === 0 || entry.interest > first.interest / 2).slice(0, 2);
  const named = liked.length ? liked : raising.slice(0, 1);
  if (!named.length) return null;
  const names = named.map((entry, place) => [place > 0 && " and ", el("em", {}, nameOf(entry))]);
  return [liked.length ? "Because you liked " : "Because you watched ", names];
}

export function recommendation(item, status, ...more) {
  const why = reason(item.explanation);
  return itemRow(item, prediction(item, status), why && el("div", { class: "reason" }, why), more);
}

export function search(label, show) {
  const input = el("input", { type: "search", placeholder: "A title or an id", autocomplete: "off", maxlength: 200 });
  const results = el("div", { "aria-live": "polite" });
  const renew = renewing(results, async () => {
    if (!input.value.trim()) return null;
    const { items } = await get("items", { q: input.value.trim(), n: 6 });
    return list(items.map(show), "Nothing matches. Try fewer words.");
  });
  let pause;
  input.addEventListener("input", () => {
    clearTimeout(pause);
    pause = setTimeout(renew, 120);
  });
  return [form(renew, field(label, input)), results];
}
