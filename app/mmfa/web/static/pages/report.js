// What a shelf earned: totals, charts by day, and the days as a table and a file.

import { addressOf, go, remembered } from "../base/address.js";
import { get, pathOf, requestText, withQuery } from "../base/api.js";
import { addDays, dayText, today } from "../base/days.js";
import { card, el, heading, linkButton, quiet, table, toolbar, warning } from "../base/dom.js";
import { actionButton, choice, dayInput, field, fields, textIn } from "../base/forms.js";
import { afterTyping, pageOf, pagedList, renewing } from "../base/loading.js";
import { counted, moneyText, numberText, plainName } from "../base/words.js";
import { dailyChart } from "../parts/charts.js";
import { MEASURES, STILL_COUNTING } from "../shelves/measures.js";

const DEFAULT_DAYS = 30;

function notes({ total, attribution_days: days }) {
  const share = (part, whole) => whole && part / whole;
  return {
    lists: "Each time that the shelf was filled",
    users: "Different people who were shown it",
    clicks: `${numberText(100 * share(total.clicks, total.lists))} for every 100 lists`,
    purchases: `Within ${counted(days, "day")} of a click, less returns`,
    revenue: `Of those purchases: ${moneyText(share(total.revenue, total.users))} a user`,
  };
}

function charts(report, { from, until }) {
  const period = [from ?? report.days[0].day, until ?? report.days.at(-1).day];
  return el("div", { class: "charts" }, Object.entries(MEASURES).map(([name, textOf]) =>
    card(plainName(name),
      el("p", { class: "total" }, textOf(report.total[name])),
      quiet(notes(report)[name]),
      dailyChart(plainName(name), report.days.map((day) => ({ day: day.day, value: day[name] })), period, textOf))));
}

function daysTable(days) {
  const cells = (day) => [dayText(day.day), ...Object.entries(MEASURES).map(([name, textOf]) => textOf(day[name]))];
  const draw = (rows) => table(["Day", ...Object.keys(MEASURES).map(plainName)], rows);
  return pagedList(null, 10, async (page) => pageOf(days.toReversed(), page, cells), draw).node;
}

async function download(name, path) {
  const href = URL.createObjectURL(new Blob([await requestText("GET", path)], { type: "text/csv" }));
  el("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

async function figures(shelf, period) {
  const path = pathOf("admin", "shelves", shelf, "report");
  const report = await get(path, period);
  const counting = !report.up_to_date && warning(STILL_COUNTING);
  if (!report.days.length) return [counting, card("Nothing yet", quiet("Your site asked for this shelf on none of these days. Previews do not count."))];
  const save = () => download(`${shelf}.csv`, withQuery(path, { ...period, format: "csv" }));
  return [
    counting,
    charts(report, period),
    card("By day", daysTable(report.days), quiet("Days are in UTC. A click or a purchase counts on the day of its list."), toolbar(actionButton("Download as CSV", save))),
  ];
}

export async function reportPage(site, asked) {
  const names = (await get("admin/shelves")).shelves.map(({ name }) => name);
  const name = asked ?? names[0];
  if (name === undefined) return [heading("Reports", "A report says what a shelf earns. There is no shelf yet."), linkButton("New shelf", "#/new-shelf", "primary")];

  const shelf = choice(names.map((each) => [each, each]), name);
  const from = remembered("from", dayInput({ value: addDays(today(), 1 - DEFAULT_DAYS) }));
  const until = remembered("until", dayInput({ value: today() }));
  const period = () => ({ from: textIn(from), until: textIn(until) });
  const content = el("div");
  const renew = renewing(content, () => figures(name, period()));
  shelf.addEventListener("change", () => go(withQuery(addressOf("report", shelf.value), period())));
  for (const day of [from, until]) day.addEventListener("input", afterTyping(renew));
  renew();
  return [
    heading(`Report on ${name}`, "What the shelf was credited with. To learn what it adds, run an experiment."),
    el("section", { class: "card" }, fields(field("Shelf", shelf), field("First day", from), field("Last day", until))),
    content,
  ];
}
