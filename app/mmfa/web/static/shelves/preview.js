// What a shelf would show to a customer, beside an item or a basket, with each rule's effect marked. It is not recorded.

import { recall, recallAll, remember, remembered } from "../base/address.js";
import { api } from "../base/api.js";
import { badge, el, list, quiet, ranked, row, warning } from "../base/dom.js";
import { dayInput, field, fields, textIn, textInput } from "../base/forms.js";
import { afterTyping, renewing } from "../base/loading.js";
import { allOf } from "../base/words.js";
import { itemPicker } from "../parts/item-picker.js";
import { itemRow, nameOf, withAttributes } from "../parts/items.js";
import { reason } from "../parts/reasons.js";
import { ruleWords } from "./words.js";

const IDLE_PIN = "It does nothing here. A pin holds only on its days and within the shelf's length, for an item that passes the filters "
  + "and is not left out for this customer, as one that they have had may be.";

function rememberedPicker(name, label, site, options) {
  const picker = itemPicker(label, site, recallAll(name), options);
  picker.node.addEventListener("input", () => remember(name, picker.read()));
  return picker;
}

// Where the entry stands against its place without any rule.
function move({ was }, place) {
  if (was === place) return null;
  return badge(was === null ? "↑ from off the shelf" : `${was > place ? "↑" : "↓"} from ${was}`, "plain");
}

function entryRow(entry, place, { rules }, site) {
  const marks = entry.explanation.rules.map(({ rule }) => badge(ruleWords(rules[rule]), rules[rule].boost < 1 ? "bad" : ""));
  const isPinned = entry.explanation.rules.some(({ rule }) => "pin" in rules[rule]);
  const why = !isPinned && entry.explanation.signals && reason(entry, site);
  return ranked(itemRow(entry, site, null, why, el("div", { class: "marks" }, marks, move(entry, place))), place);
}

function effectRow({ rule, added, removed }, { rules }, entries) {
  const sentence = (verb, items) => items.length > 0 && el("div", { class: "quiet" }, `${verb} ${allOf(items.map(nameOf))}.`);
  const isAtWork = entries.some(({ explanation }) => explanation.rules.some((each) => each.rule === rule));
  const idle = "pin" in rules[rule] ? IDLE_PIN : "It does nothing to this list.";
  const otherwise = isAtWork ? "It applies, but the same items would be here without it." : idle;
  return row([
    el("b", {}, ruleWords(rules[rule])),
    added.length + removed.length > 0 ? [sentence("Brings in", added), sentence("Pushes out", removed)] : el("div", { class: "quiet" }, otherwise),
  ]);
}

async function shown(shelf, occasion, site) {
  if (shelf.external) return quiet("The site shows its own shelf here.");
  const lacksItem = occasion.item === undefined;
  if (shelf.kind === "similar" && lacksItem) return quiet("Choose the page's item above: this kind of shelf needs one.");
  if (shelf.kind === "together" && lacksItem && !occasion.basket.length) return quiet("Choose the page's item above, or fill the basket.");
  const { items, effects, warnings, personalized } = await api("POST", "admin/shelves/preview", { shelf, ...occasion });
  const entries = await withAttributes(items, site);
  return [
    warnings.map((text) => warning(text)),
    personalized === false && occasion.user && quiet("Nothing is known of this customer, so the list is everyone's."),
    el("div", { id: "entries" }, list(entries.map((entry, place) => entryRow(entry, place + 1, shelf, site)), "No item passes. Loosen a filter.")),
    effects.length > 0 && el("div", { id: "effects" }, el("h3", {}, "What each rule does here"), list(effects.map((effect) => effectRow(effect, shelf, items)))),
  ];
}

// `draft` gives {shelf}, perhaps with a `name` to show; or {flaw}, while its form is not complete.
export function preview(site, draft) {
  // An emptied field has its own mark in the address, or a reload would bring the example back.
  const user = textInput({ value: recall("user") ?? (recall("anonymous") ? "" : site.example_user), placeholder: "A new visitor", maxlength: 256 });
  user.addEventListener("input", () => (remember("user", user.value), remember("anonymous", user.value ? "" : "1")));
  const day = remembered("day", dayInput());
  const item = rememberedPicker("item", "The page's item", site, { isSingle: true });
  const basket = rememberedPicker("basket", "In the basket", site);
  const result = el("div");
  const renew = renewing(result, async () => {
    const { shelf, name, flaw } = draft();
    if (flaw) return quiet(`The preview waits for the form. ${flaw}`);
    const occasion = { user: textIn(user), at: textIn(day), item: item.read()[0], basket: basket.read() };
    return [name && el("h3", {}, name), await shown(shelf, occasion, site)];
  });
  const renewSoon = afterTyping(renew);
  renew();
  return {
    node: el("section", { class: "card", id: "preview", oninput: renewSoon },
      el("h2", {}, "Preview"), fields(field("Customer", user), field("On the day", day)), fields(item.node, basket.node), result),
    renew: renewSoon,
  };
}
