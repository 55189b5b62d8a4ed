// Chooses the page by the address, and says what to do when there is nothing to show.

import { keepToken } from "./api.js";
import { card, el, field, form, heading, notice, put, quiet } from "./dom.js";
import { addPage } from "./pages/add.js";
import { itemPage } from "./pages/item.js";
import { modelsPage } from "./pages/models.js";
import { trendingPage } from "./pages/trending.js";
import { tryPage } from "./pages/try.js";
import { userPage } from "./pages/user.js";
import { loadSite } from "./site.js";

// "movie" is an older address of an item's page, which bookmarks may hold.
const PAGES = { try: tryPage, user: userPage, item: itemPage, movie: itemPage, add: addPage, trending: trendingPage, models: modelsPage };
const TABS = { movie: "item", add: "item" };
const main = document.querySelector("main");
let latest = 0;

function firstSteps(site) {
  const command = (text) => el("pre", {}, text);
  if (site.example_user === null) {
    return [
      heading("No data yet", "Import events or ratings, train a model, and reload this page."),
      card("Your own data", command("mmfa import --events events.csv --items items.csv\nmmfa train")),
      card("Or MovieLens", command("mmfa download ml-latest-small\nmmfa import ml-latest-small.zip\nmmfa train")),
    ];
  }
  return [
    heading("No model yet", "The data is here. Train a model to get recommendations."),
    card("Train", el("p", {}, "Press Retrain under ", el("a", { href: "#/models" }, "Model"), ", or run:"), command("mmfa train")),
  ];
}

function askForToken(isAdmin, wasRefused) {
  const input = el("input", { type: "password", required: true, autocomplete: "off", pattern: "[ -~]+" });
  const submit = () => {
    keepToken(isAdmin, input.value.trim());
    show(true);
  };
  const source = isAdmin ? "It is MMFA_ADMIN_TOKEN, or the one that the server printed when it started." : "It is the server's MMFA_API_TOKEN.";
  const name = isAdmin ? "Admin token" : "API token";
  return [
    heading(`${name} needed`, source),
    el("section", { class: "card narrow" },
      wasRefused && notice("The server refused that token."),
      form(submit, field(name, input), el("button", { class: "primary" }, "Continue")),
      quiet("It is kept until you close this tab.")),
  ];
}

async function show(afterToken = false) {
  const turn = ++latest;
  const [, asked, id] = location.hash.split("/");
  const name = Object.hasOwn(PAGES, asked) ? asked : "try";
  for (const link of document.querySelectorAll("nav a")) {
    link.setAttribute("aria-current", link.hash === `#/${TABS[name] ?? name}` ? "page" : "false");
  }
  let content;
  try {
    const site = await loadSite();
    const isReady = site.model !== null || name === "models";
    content = isReady ? await PAGES[name](site, id && decodeURIComponent(id)) : firstSteps(site);
  } catch (error) {
    const retry = el("button", { class: "primary", onclick: () => show() }, "Try again");
    content = error.needsToken ? askForToken(error.needsAdmin, afterToken) : [heading("That did not work"), notice(error.message), retry];
  }
  if (turn !== latest) return;
  put(main, content);
  document.title = `${main.querySelector("h1").textContent} · mmfa`;
  if (turn > 1) (main.querySelector("input[type=password]") ?? main).focus({ preventScroll: true });
}

addEventListener("hashchange", () => show().then(() => scrollTo(0, 0)));
show();
