// What was imported, the newest first, and taking an import back.

import { api, get, pathOf } from "../base/api.js";
import { badge, card, el, heading, put, row } from "../base/dom.js";
import { actionButton } from "../base/forms.js";
import { pagedList } from "../base/loading.js";
import { confirmed } from "../base/messages.js";
import { plainName, timeText } from "../base/words.js";

const bullets = (lines) => el("ul", { class: "plain-list" }, lines.map((line) => el("li", {}, line)));

function importRow(entry, undo) {
  const { number, files, summary, warnings, created_at: created, undone_at: undone, undoable_until: deadline } = entry;
  const times = [timeText(created), undone !== null && `undone on ${timeText(undone)}`, deadline !== null && `can be undone until ${timeText(deadline)}`];
  return row(
    [el("b", {}, [`Import ${number}`, files.join(", ")].filter(Boolean).join(": ")), el("div", {}, plainName(summary)), el("div", { class: "quiet" }, times.filter(Boolean).join(" · "))],
    deadline === null ? badge(undone === null ? "for good" : "undone", "plain") : actionButton("Undo", () => undo(entry), { "aria-label": `Undo import ${number}` }),
    warnings.length > 0 && el("div", { class: "notice warning" }, bullets(warnings)));
}

export function importsPage() {
  const outcome = el("div", { id: "outcome", tabindex: -1 });
  async function undo({ number, summary }) {
    const consequence = `${plainName(summary)}. What it added is removed, and what it changed is put back. To have it again, import the file again.`;
    if (!(await confirmed(`Undo import ${number}?`, consequence, "Undo"))) return;
    const { lines } = await api("POST", pathOf("admin", "imports", number, "undo"));
    put(outcome, card(`Import ${number} is undone`, bullets(lines))).focus();
    await all.renew();
  }
  const all = pagedList("imports", 10, async (page) => {
    const { imports, total } = await get("admin/imports", page);
    return { rows: imports.map((entry) => importRow(entry, undo)), total, whenEmpty: "None yet." };
  });
  return [heading("Imports", "Each run of “mmfa import”, and what it changed. A wrong one can be taken back."), outcome, el("section", { class: "card" }, all.node)];
}
