// A stored user: what they did lately, beside their list and its reasons.

import { get, segment } from "../api.js";
import { card, dateText, el, field, form, heading, loaded, pairs, quiet, renewing } from "../dom.js";
import { filters } from "../parts/filters.js";
import { itemLink, list, row, valueText, withAttributes } from "../parts/items.js";
import { recommendation } from "../parts/reasons.js";
import { plainName } from "../site.js";

const SHOWN = 12;

function historyRow({ item, title, timestamp }, deed) {
  return row([itemLink({ id: item, title }), timestamp > 0 && el("div", { class: "quiet" }, dateText(timestamp))], deed);
}

function eventRow(entry, site) {
  const isDislike = site.event_types.find((type) => type.name === entry.event)?.weight < 0;
  const text = [entry.event && plainName(entry.event), entry.value != null && entry.value !== 1 && `× ${entry.value}`].filter(Boolean).join(" ");
  return historyRow(entry, text && el("span", { class: isDislike ? "badge bad" : "badge" }, text));
}

const ratingRow = (entry) => historyRow(entry, entry.rating !== null && el("b", { class: "given" }, `★ ${entry.rating}`));

async function history(path, site) {
  try {
    const [{ attributes }, { events }, { ratings }] = await Promise.all(["", "/events", "/ratings"].map((part) => get(path + part, { n: SHOWN })));
    const known = Object.entries(attributes).map(([name, value]) => [plainName(name), valueText(value)]);
    return [
      known.length > 0 && card("Attributes", pairs(known)),
      (events.length > 0 || !ratings.length) && card("Recent events", list(events.map((entry) => eventRow(entry, site)), "None yet.")),
      ratings.length > 0 && card(site.hasStars ? "Recent ratings" : "Recent items", list(ratings.map(ratingRow))),
    ];
  } catch (error) {
    if (error.status !== 404) throw error;
    return card("History", quiet("There is no such user, so the list is everyone's. Check the id, or try another."));
  }
}

export function userPage(site, id = site.example_user ?? "") {
  const input = el("input", { value: id, required: true, maxlength: 256 });
  const open = () => (location.hash = `#/user/${segment(input.value)}`);
  const finder = el("div", { class: "inline" }, form(open, field("User id", input), el("button", { class: "primary" }, "Show")));
  if (!id) return [heading("Users"), finder];

  const results = el("div", { id: "list" });
  const renew = renewing(results, async () => {
    const { items } = await get(`recommend/${segment(id)}`, { ...controls.query(), explain: true });
    return list((await withAttributes(items, site)).map((item) => recommendation(item, site)), "Nothing is left to offer with these filters.");
  });
  const controls = filters(site, renew, { isPersonal: true });
  renew();
  return [
    heading(`User ${id}`, "What they did lately, beside their list and its reasons."),
    finder,
    el("div", { class: "columns" }, loaded(() => history(`users/${segment(id)}`, site)), card("Recommended", controls.node, results)),
  ];
}
