// Changing an item.

import { addressOf, go } from "../base/address.js";
import { api, get, pathOf } from "../base/api.js";
import { el, heading } from "../base/dom.js";
import { savingForm } from "../base/forms.js";
import { announce } from "../base/messages.js";
import { itemFields, unlearnedText } from "../parts/item-form.js";
import { nameOf } from "../parts/items.js";

export async function editPage(site, id) {
  const stored = await get(pathOf("items", id));
  const item = itemFields(site, stored);

  async function save() {
    const saved = await api("PATCH", pathOf("items", id), item.changes());
    announce(`Saved ${nameOf(saved)}.`, unlearnedText(saved));
    go(addressOf("item", id));
  }

  return [
    heading(`Edit ${nameOf(stored)}`, "A change counts in the very next list. An emptied field is removed."),
    el("section", { class: "card" }, savingForm("Save", save, item.node)),
  ];
}
