// The demo's shop. Its shelves and events go through mmfa.js, as any site's would.
// The demo has no tokens, so this page also plays the site's server: it merges at login, and reads the history.

import { api, get, pathOf } from "../base/api.js";
import { el, put } from "../base/dom.js";

const byId = (id) => document.getElementById(id);
const mmfa = await new Promise((resolve) => (window.mmfaReady ??= []).push(resolve));
const welcome = byId("film").textContent;
let customer = null;

const visitor = () => `visitor-${mmfa.visitorKey}`;

async function showPage() {
  const item = decodeURIComponent(location.hash.slice(1));
  byId("film").textContent = item ? (await get(pathOf("items", item))).title : welcome;
  if (item) {
    byId("similar").dataset.mmfaShelf = "demo-similar";
    await mmfa.track("view", item);
  } else {
    delete byId("similar").dataset.mmfaShelf;
    byId("similar").hidden = true;
  }
  await mmfa.fill({ item });
  scrollTo(0, 0);
}

async function logIn(name) {
  await api("POST", pathOf("users", name, "merge"), { from: visitor() });
  customer = name;
  await mmfa.login(name);
}

async function logOut() {
  customer = null;
  await mmfa.logout();
}

async function showHistory() {
  const user = customer ?? visitor();
  const { events } = await get(pathOf("users", user, "events"), { n: 12 }).catch((error) => {
    if (error.status === 404) return { events: [] }; // a user begins with their first event
    throw error;
  });
  byId("who").textContent = user;
  byId("login").hidden = customer !== null;
  byId("logout").hidden = customer === null;
  const line = ({ event, title, list }) => el("li", {}, el("code", {}, event), ` ${title}`, list && ", on a shelf");
  put(byId("history"), events.map(line));
}

async function act(step) {
  byId("failure").textContent = "";
  await step().then(showHistory).catch((error) => (byId("failure").textContent = error.message));
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  act(() => logIn(event.target.customer.value));
});
byId("logout").addEventListener("click", () => act(logOut));
addEventListener("hashchange", () => act(showPage));
act(showPage);
