// All experiments, the newest first.

import { addressOf } from "../base/address.js";
import { get } from "../base/api.js";
import { badge, el, heading, linkButton, row, toolbar } from "../base/dom.js";
import { pageOf, pagedList } from "../base/loading.js";
import { experimentWords } from "../shelves/experiments.js";

function experimentRow(experiment) {
  const { name, status, kept } = experiment;
  return row(
    [el("a", { href: addressOf("experiment", name) }, name), el("div", { class: "quiet" }, experimentWords(experiment))],
    badge(kept === null ? status : `kept ${kept}`, status === "running" ? "" : "plain"));
}

export async function experimentsPage() {
  const { experiments } = await get("admin/experiments");
  const all = pagedList("experiments", 20, async (page) => ({ ...pageOf(experiments, page, experimentRow), whenEmpty: "None yet." }));
  return [
    heading("Experiments", "Split a shelf's customers between variants, and learn which one does better."),
    toolbar(linkButton("New experiment", "#/new-experiment", "primary")),
    el("section", { class: "card" }, all.node),
  ];
}
