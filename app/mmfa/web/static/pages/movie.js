import { get, segment } from "../api.js";
import { card, el, heading, loaded, quiet, svg } from "../dom.js";
import { facts, itemRow, list, nameOf, prediction, row, search, userLink } from "../parts.js";

const [WIDTH, HEIGHT] = [640, 480];
const COLOURS = 6;

// Each film takes the colour of its rarest genre among the map's commonest few.
function colouring(landmarks) {
  const counts = new Map();
  for (const genre of landmarks.flatMap((item) => item.genres)) counts.set(genre, (counts.get(genre) ?? 0) + 1);
  const genres = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, COLOURS);
  return { genres, colourOf: (item) => `colour-${genres.findLastIndex((genre) => item.genres.includes(genre))}` };
}

async function map(path) {
  const { item, landmarks } = await get(`${path}/map`);
  const { genres, colourOf } = colouring(landmarks);
  const at = ({ x, y }) => ({ cx: WIDTH / 2 + x * (WIDTH / 2 - 24), cy: HEIGHT / 2 - y * (HEIGHT / 2 - 32) });
  const dots = landmarks.map((other) =>
    svg("a", { href: `#/movie/${segment(other.id)}`, tabindex: -1 },
      svg("circle", { ...at(other), r: 5, class: colourOf(other) }, svg("title", {}, nameOf(other)))));
  const { cx, cy } = at(item);
  const anchor = item.x > 0.4 ? "end" : item.x < -0.4 ? "start" : "middle";
  const name = nameOf(item);
  return [
    svg("svg", { class: "map", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `Map of the catalogue, with ${name} marked` },
      dots,
      svg("circle", { cx, cy, r: 10, class: "marked" }),
      svg("text", { x: cx, y: cy - 17, "text-anchor": anchor }, name.length > 40 ? `${name.slice(0, 39)}…` : name)),
    el("div", { class: "legend" }, genres.map((genre, place) => el("span", { class: `colour-${place}` }, genre))),
    quiet("The best-known films. Near ones draw the same people; point at one for its name."),
  ];
}

export function surroundings(id, status) {
  const path = `items/${segment(id)}`;
  const neighbours = async () => {
    const { items } = await get(`${path}/similar`, { n: 8 });
    return list(items.map((item) => itemRow(item, el("span", { class: "quiet", title: "Similarity" }, item.score.toFixed(2)))), "There are no others.");
  };
  const audience = async () => {
    const { users } = await get(`${path}/audience`, { n: 6 });
    return list(users.map((user) => row(userLink(user.id), prediction(user, status))), "Everyone has rated it.");
  };
  return el("div", { class: "columns" },
    el("div", {}, card("Neighbours", loaded(neighbours)), card("Likely audience", loaded(audience))),
    card("On the map", loaded(() => map(path))));
}

export async function moviePage(status, id) {
  const finder = search("Find a film", (item) => itemRow(item));
  if (id === undefined) {
    const first = async () => list((await get("items", { n: 8 })).items.map((item) => itemRow(item)), "The catalogue is empty.");
    const lead = "Its neighbours, its likely audience, and its place in the catalogue.";
    return [heading("A movie", lead), el("div", { class: "columns" }, card("Search", finder), card("From the catalogue", loaded(first)))];
  }
  const item = await get(`items/${segment(id)}`);
  return [heading(nameOf(item)), el("div", { class: "lead" }, facts(item)), el("div", { class: "narrow finder" }, finder), surroundings(id, status)];
}
