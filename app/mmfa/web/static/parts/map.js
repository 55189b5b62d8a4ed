// The catalogue on a plane, with one item marked.

import { addressOf } from "../base/address.js";
import { get, pathOf } from "../base/api.js";
import { el, quiet, svg } from "../base/dom.js";
import { attributeOf, nameOf, withAttributes } from "./items.js";

const [WIDTH, HEIGHT] = [640, 480];
const COLOURS = 6;

// An item takes the colour of its rarest value among the map's commonest few.
function colouring(landmarks, name) {
  const labelsOf = (item) => [attributeOf(item, name) ?? item.genres].flat();
  const counts = new Map();
  for (const label of landmarks.flatMap(labelsOf)) counts.set(label, (counts.get(label) ?? 0) + 1);
  const labels = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, COLOURS);
  return { labels, colourOf: (item) => `colour-${labels.findLastIndex((label) => labelsOf(item).includes(label))}` };
}

export async function catalogueMap(id, site) {
  const { item, ...map } = await get(pathOf("items", id, "map"));
  const label = site.attributes.find(({ kind }) => kind === "label"); // the most widely held
  const landmarks = label && label.name !== "genres" ? await withAttributes(map.landmarks, site) : map.landmarks;
  const { labels, colourOf } = colouring(landmarks, label?.name);
  const at = ({ x, y }) => ({ cx: WIDTH / 2 + x * (WIDTH / 2 - 24), cy: HEIGHT / 2 - y * (HEIGHT / 2 - 32) });
  const dots = landmarks.map((other) =>
    svg("a", { href: addressOf("item", other.id), tabindex: -1 },
      svg("circle", { ...at(other), r: 5, class: colourOf(other) }, svg("title", {}, nameOf(other)))));
  const { cx, cy } = at(item);
  const anchor = item.x > 0.4 ? "end" : item.x < -0.4 ? "start" : "middle";
  const name = nameOf(item);
  return [
    svg("svg", { class: "map", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `Map of the catalogue, with ${name} marked` },
      dots,
      svg("circle", { cx, cy, r: 10, class: "marked" }),
      svg("text", { x: cx, y: cy - 17, "text-anchor": anchor }, name.length > 40 ? `${name.slice(0, 39)}…` : name)),
    el("div", { class: "legend" }, labels.map((value, place) => el("span", { class: `colour-${place}` }, value))),
    quiet("The best-known items. Near ones draw the same people; point at one for its name."),
  ];
}
