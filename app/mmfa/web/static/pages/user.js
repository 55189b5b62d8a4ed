// A stored user: what they did lately, beside their list and its reasons.

import { addressOf, go, reopen } from "../base/address.js";
import { get, pathOf } from "../base/api.js";
import { badge, card, columns, el, heading, pairs, quiet, row } from "../base/dom.js";
import { field, form, textIn, textInput } from "../base/forms.js";
import { loaded, pagedList } from "../base/loading.js";
import { plainName, timeText, valueText } from "../base/words.js";
import { filters } from "../parts/filters.js";
import { itemLink, withAttributes } from "../parts/items.js";
import { recommendation } from "../parts/reasons.js";

const NOT_FOUND = 404;

function historyRow({ item, title, timestamp }, deed) {
  const details = el("div", { class: "quiet" }, el("code", {}, item), timestamp > 0 && ` · ${timeText(timestamp)}`);
  return row([itemLink({ id: item, title }), details], deed);
}

function eventRow(entry, site) {
  const isDislike = site.event_types.find((type) => type.name === entry.event)?.weight < 0;
  const text = [entry.event && plainName(entry.event), entry.value != null && entry.value !== 1 && `× ${entry.value}`].filter(Boolean).join(" ");
  return historyRow(entry, text && badge(text, isDislike ? "bad" : ""));
}

const ratingRow = (entry) => historyRow(entry, entry.rating !== null && el("b", { class: "given" }, `★ ${entry.rating}`));

// `kind` is "events" or "ratings".
function log(id, kind, rowOf) {
  return pagedList(kind, 12, async (page) => {
    const answer = await get(pathOf("users", id, kind), page);
    return { rows: answer[kind].map(rowOf), total: answer.total, whenEmpty: "None yet." };
  }).node;
}

async function history(id, site) {
  try {
    const count = async (kind) => (await get(pathOf("users", id, kind), { n: 1 })).total;
    const [{ attributes }, events, ratings] = await Promise.all([get(pathOf("users", id)), count("events"), count("ratings")]);
    const known = Object.entries(attributes).map(([name, value]) => [plainName(name), valueText(value)]);
    return [
      known.length > 0 && card("Attributes", pairs(known)),
      (events > 0 || ratings === 0) && card("Recent events", log(id, "events", (entry) => eventRow(entry, site))),
      ratings > 0 && card(site.hasStars ? "Recent ratings" : "Recent items", log(id, "ratings", ratingRow)),
    ];
  } catch (error) {
    if (error.status !== NOT_FOUND) throw error;
    return card("History", quiet("There is no such user, so the list is everyone's. Check the id, or try another."));
  }
}

export function userPage(site, id = site.example_user ?? "") {
  const input = textInput({ value: id, required: true, maxlength: 256 });
  const open = () => (textIn(input) === id.trim() ? reopen() : go(addressOf("user", textIn(input))));
  const finder = el("div", { class: "inline" }, form(open, field("User id", input), el("button", { class: "primary" }, "Show")));
  if (!id) return [heading("Users"), finder];

  const controls = filters(site, () => recommended.restart(), { isPersonal: true });
  const recommended = pagedList("list", 10, async (page) => {
    const { items } = await get(pathOf("recommend", id), { ...controls.query(), ...page, explain: true });
    const rows = (await withAttributes(items, site)).map((item) => recommendation(item, site));
    return { rows, whenEmpty: "Nothing is left to offer with these filters." };
  });
  return [
    heading(`User ${id}`, "What they did lately, beside their list and its reasons."),
    finder,
    columns(loaded(() => history(id, site)), card("Recommended", controls.node, recommended.node)),
  ];
}
