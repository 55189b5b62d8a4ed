import { api } from "../api.js";
import { card, el, field, heading, put, quiet, renewing } from "../dom.js";
import { itemRow, list, nameOf, recommendation, search } from "../parts.js";

const rated = new Map(); // by id; it lasts while the page is open

export function tryPage(status) {
  const history = el("div", { id: "rated", tabindex: -1 });
  const results = el("div", { id: "list", tabindex: -1 });
  const choice = (...options) => el("select", {}, options.map(([value, text]) => el("option", { value }, text)));
  const year = () => el("input", { type: "number", min: 0, max: 9999, placeholder: "Any" });
  const share = () => el("input", { type: "range", min: 0, max: 1, step: 0.1, value: 0 });
  const controls = {
    genre: choice(["", "Any"], ...status.genres.map((genre) => [genre, genre])),
    year_from: year(),
    year_to: year(),
    cold: choice(["", "Any"], ["only", "Only"], ["never", "Never"]),
    diversity: share(),
    explore: share(),
  };
  const seed = Math.floor(Math.random() * 1e9);

  const renewList = renewing(results, async () => {
    const set = Object.entries(controls).filter(([, control]) => control.value !== "");
    const options = Object.fromEntries(set.map(([name, { value }]) => [name, name === "genre" ? [value] : value]));
    const ratings = [...rated.values()].map(({ item, rating }) => ({ item: item.id, rating }));
    const { items, personalized } = await api("POST", "recommend", { ratings, ...options, seed, explain: true });
    return [
      !personalized && quiet("This is everyone's list. Rate a film to make it yours."),
      list(items.map((item) => recommendation(item, status, stars(item))), "Nothing passes these filters. Loosen one."),
    ];
  });

  function rate(item, rating) {
    if (rating === null) rated.delete(item.id);
    else rated.set(item.id, { item, rating });
    for (const group of document.querySelectorAll(".stars")) if (group.dataset.id === item.id) light(group, rating);
    const pressed = document.activeElement;
    const keptFocus = results.contains(pressed) ? results : history.contains(pressed) ? history : null;
    showHistory();
    keptFocus?.focus({ preventScroll: true }); // the pressed button is about to go
    renewList();
  }

  function light(group, rating) {
    for (const star of group.children) star.setAttribute("aria-pressed", rating != null && Number(star.value) <= rating);
    return group;
  }

  function stars(item) {
    const [low, high] = status.scale;
    const buttons = [1, 2, 3, 4, 5].map((count) => {
      const value = low === 0 ? (high * count) / 5 : low + ((high - low) * (count - 1)) / 4;
      return el("button", { value, "aria-label": `${count} of 5`, onclick: () => rate(item, value) }, "★");
    });
    const group = el("div", { class: "stars", role: "group", "aria-label": `Rate ${nameOf(item)}`, "data-id": item.id }, buttons);
    return light(group, rated.get(item.id)?.rating);
  }

  function showHistory() {
    const remove = (item) => el("button", { class: "icon", "aria-label": `Remove ${nameOf(item)}`, onclick: () => rate(item, null) }, "×");
    const rows = [...rated.values()].reverse().map(({ item }) => itemRow(item, [stars(item), remove(item)]));
    put(history, list(rows, "None yet. Search above, or use the stars in the list."));
  }

  showHistory();
  renewList();
  const labels = { genre: "Genre", year_from: "From year", year_to: "To year", cold: "New films", diversity: "Diversity", explore: "Exploration" };
  const filters = el("div", { class: "controls", onchange: renewList }, Object.entries(controls).map(([name, control]) => field(labels[name], control)));
  return [
    heading("Try it", "Rate a few films and watch the list change. Nothing is stored."),
    el("div", { class: "columns" },
      el("div", {}, card("Find a film", search("Search", (item) => itemRow(item, stars(item)))), card("Your ratings", history)),
      card("Recommended for you", filters, results)),
  ];
}
