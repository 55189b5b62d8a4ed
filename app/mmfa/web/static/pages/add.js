// Adding an item.

import { addressOf, go } from "../base/address.js";
import { api, pathOf } from "../base/api.js";
import { el, heading } from "../base/dom.js";
import { field, savingForm, textIn, textInput } from "../base/forms.js";
import { announce } from "../base/messages.js";
import { itemFields, unlearnedText } from "../parts/item-form.js";
import { nameOf } from "../parts/items.js";

const CONFLICT = 409;

export function addPage(site) {
  const id = textInput({ placeholder: "Made up if empty", maxlength: 256 });
  const item = itemFields(site, undefined, field("Id", id));
  // Made up once: if an attempt was stored but its answer lost, the next one finds that item and does not add a twin.
  const madeUpId = `new-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;

  async function add() {
    const body = { id: textIn(id) ?? madeUpId, ...item.changes() };
    const added = await api("POST", "items", body).catch((error) => {
      if (error.status === CONFLICT && body.id === madeUpId) return api("PUT", pathOf("items", madeUpId), body);
      throw error;
    });
    announce(`Added ${nameOf(added)}. It can be recommended from now on.`, unlearnedText(added));
    go(addressOf("item", added.id));
  }

  return [
    heading("Add an item", "It is stored, and placed at once from its title and whatever else you give."),
    el("section", { class: "card" }, savingForm("Add to the catalogue", add, item.node)),
  ];
}
