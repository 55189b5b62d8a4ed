// Asking for a token. The page waits unseen behind the form, so nothing that was typed into it is lost.

import { el, heading, quiet } from "./dom.js";
import { field, savingForm, textInput } from "./forms.js";
import { send, textOf } from "./http.js";
import { ROLES, isRefusal, keepToken } from "./tokens.js";

const main = document.querySelector("main");
let asking = null;

// Resolves once the server has accepted a token. It never does if the user leaves the page, so no old request is resent.
export function signIn(role) {
  asking ??= new Promise((resolve) => main.append(signInForm(role, resolve)));
  main.querySelector("#sign-in input").focus();
  return asking;
}

export function closeSignIn() {
  main.querySelector("#sign-in")?.remove();
  asking = null;
}

function signInForm(role, onAccepted) {
  const { name, probe, source } = ROLES[role];
  const input = textInput({ type: "password", required: true, pattern: "[ -~]+", title: "A token has only ASCII characters" });
  const focusedBefore = document.activeElement;
  async function check() {
    const token = input.value.trim();
    const response = await send("GET", probe, token);
    if (isRefusal(response)) throw new Error("The server refused that token.");
    textOf(response);
    keepToken(role, token);
    closeSignIn();
    focusedBefore.focus();
    onAccepted();
  }
  return el("div", { id: "sign-in" },
    heading(`${name} needed`, source),
    el("section", { class: "card narrow" }, savingForm("Continue", check, field(name, input)), quiet("It is kept until you sign out or close this tab.")));
}
