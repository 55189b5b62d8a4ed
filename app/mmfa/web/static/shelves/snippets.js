// The code that puts a saved shelf on a site, to copy and hand to whoever keeps the site.

import { pathOf } from "../base/api.js";
import { card, el, quiet, toolbar } from "../base/dom.js";
import { actionButton } from "../base/forms.js";
import { announce } from "../base/messages.js";
import { shellWord } from "../base/words.js";

const needsItem = (kind) => kind === "similar" || kind === "together";
const urlOf = (path) => new URL(path, location.href).href;
const asHtml = (text) => text.replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`);

function forPage({ name, kind, show }) {
  const item = needsItem(kind) ? ' data-item="ITEM_ID"' : "";
  const attributes = show.map((attribute) => ` {${asHtml(attribute)}}`).join("");
  return [
    `<script async src="${asHtml(urlOf("mmfa.js"))}" data-token="PUBLIC_TOKEN"${item}></script>`,
    `<ul data-mmfa-shelf="${name}" hidden>`,
    `  <template><li><a href="/products/{id}">{title}</a>${attributes}</li></template>`,
    "</ul>",
  ].join("\n");
}

function forServer({ name, kind }) {
  const url = `${urlOf(pathOf("shelves", name))}?user=USER_ID${needsItem(kind) ? "&item=ITEM_ID" : ""}`;
  return `curl -H "Authorization: Bearer $MMFA_API_TOKEN" ${shellWord(url)}`;
}

async function copy(code) {
  getSelection().selectAllChildren(code);
  // Browsers offer the clipboard's API only over HTTPS and on localhost.
  if (navigator.clipboard) await navigator.clipboard.writeText(code.textContent);
  else if (!document.execCommand("copy")) throw new Error("This browser does not let the page copy. The text is selected: copy it yourself.");
  announce("Copied.");
}

function snippet(place, text, advice) {
  const code = el("pre", {}, text);
  return el("div", { class: "snippet" }, el("h3", {}, `For a ${place}`), code, quiet(advice), toolbar(actionButton(`Copy for a ${place}`, () => copy(code))));
}

export const snippets = (shelf) =>
  card("Put it on your site",
    snippet("page", forPage(shelf), "Fill in the words in capitals, and your products' address. The token is the server's MMFA_PUBLIC_TOKEN. The script reports clicks by itself."),
    snippet("server", forServer(shelf), "Send the answer's “list” with each click's event, so that the report can count it."));
