// Telling the user what happened, and asking before what cannot be undone.

import { el, put, toolbar } from "./dom.js";

const SHOWN_FOR = 8000; // milliseconds
const toast = document.querySelector("#toast");
let fading;

// At the foot of the screen, where it is seen however far the page is scrolled.
export function announce(...content) {
  put(toast, content);
  clearTimeout(fading);
  fading = setTimeout(() => put(toast), SHOWN_FOR);
}

// Resolves to whether the user pressed `verb`.
export function confirmed(question, consequence, verb) {
  const dialog = el("dialog", { class: "card narrow", "aria-label": question },
    el("h2", {}, question),
    el("p", {}, consequence),
    toolbar(
      el("button", { autofocus: true, onclick: () => dialog.close() }, "Cancel"),
      el("button", { class: "danger", onclick: (event) => event.detail > 1 || dialog.close(verb) }, verb)));
  document.querySelector("main").append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue === verb);
  }));
}
