// All shelves.

import { addressOf } from "../base/address.js";
import { get } from "../base/api.js";
import { badge, el, heading, linkButton, row, toolbar, warning } from "../base/dom.js";
import { pageOf, pagedList } from "../base/loading.js";
import { runningOn } from "../shelves/experiments.js";
import { shelfWords } from "../shelves/words.js";

function shelfRow(shelf, experiment) {
  return row(
    [el("a", { href: addressOf("shelf", shelf.name) }, shelf.name), el("div", { class: "quiet" }, experiment && badge("in an experiment"), shelfWords(shelf))],
    linkButton("Report", addressOf("report", shelf.name)),
    shelf.warnings.map((text) => warning(text)));
}

export async function shelvesPage() {
  const [{ shelves }, { experiments }] = await Promise.all([get("admin/shelves"), get("admin/experiments")]);
  const all = pagedList("shelves", 20, async (page) => ({
    ...pageOf(shelves, page, (shelf) => shelfRow(shelf, runningOn(experiments, shelf.name))),
    whenEmpty: "None yet. Begin with one for your home page.",
  }));
  return [
    heading("Shelves", "A shelf is a place on your site, set up once by name: what it shows, and your rules for it."),
    toolbar(linkButton("New shelf", "#/new-shelf", "primary")),
    el("section", { class: "card" }, all.node),
  ];
}
