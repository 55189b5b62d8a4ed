// Chooses the page by the address. A page is a function of the site and the address's further parts.

import { currentParts, go } from "./base/address.js";
import { heading, put } from "./base/dom.js";
import { failure } from "./base/loading.js";
import { closeSignIn } from "./base/sign-in.js";
import { loadSite } from "./base/site.js";
import { offerSignOut } from "./base/tokens.js";
import { addPage } from "./pages/add.js";
import { cataloguePage } from "./pages/catalogue.js";
import { editPage } from "./pages/edit.js";
import { experimentPage } from "./pages/experiment.js";
import { experimentsPage } from "./pages/experiments.js";
import { firstStepsPage } from "./pages/first-steps.js";
import { importsPage } from "./pages/imports.js";
import { itemPage } from "./pages/item.js";
import { modelsPage } from "./pages/models.js";
import { newExperimentPage } from "./pages/new-experiment.js";
import { reportPage } from "./pages/report.js";
import { shelfPage } from "./pages/shelf.js";
import { shelvesPage } from "./pages/shelves.js";
import { trendingPage } from "./pages/trending.js";
import { tryPage } from "./pages/try.js";
import { userPage } from "./pages/user.js";

// By the address's first part. `ofOne` is the page for an address that goes on to name something.
const ROUTES = {
  try: { page: tryPage },
  shelf: { page: shelvesPage, ofOne: shelfPage },
  "new-shelf": { page: shelfPage, tab: "shelf" },
  report: { page: reportPage },
  experiment: { page: experimentsPage, ofOne: experimentPage },
  "new-experiment": { page: newExperimentPage, tab: "experiment" },
  item: { page: cataloguePage, ofOne: itemPage },
  movie: { page: cataloguePage, ofOne: itemPage, tab: "item" }, // an older address, which bookmarks may hold
  add: { page: addPage, tab: "item" },
  edit: { page: cataloguePage, ofOne: editPage, tab: "item" },
  user: { page: userPage, ofOne: userPage },
  trending: { page: trendingPage },
  imports: { page: importsPage, worksWithoutModel: true },
  models: { page: modelsPage, worksWithoutModel: true },
};
const main = document.querySelector("main");
const tabs = document.querySelectorAll("nav a");
let latest = 0;

async function content() {
  const [asked, id] = currentParts();
  const name = Object.hasOwn(ROUTES, asked) ? asked : "try";
  const { page, ofOne = page, tab = name, worksWithoutModel } = ROUTES[name];
  for (const link of tabs) link.ariaCurrent = link.hash === `#/${tab}` ? "page" : null;
  const site = await loadSite();
  if (site.model === null && !worksWithoutModel) return firstStepsPage(site);
  return id ? ofOne(site, id) : page(site);
}

async function show() {
  const turn = ++latest;
  closeSignIn();
  main.ariaBusy = "true";
  const nodes = await content().catch((error) => [heading("That did not work"), failure(error, show)]);
  if (turn !== latest) return;
  const isSamePage = main.dataset.address === location.hash;
  put(main, nodes, main.querySelector("#sign-in"));
  main.ariaBusy = null;
  main.dataset.address = location.hash;
  document.title = `${main.querySelector("h1").textContent} · mmfa`;
  if (turn > 1 && !isSamePage) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
}

for (const link of tabs) link.addEventListener("click", () => link.hash && link.hash === location.hash && go(link.hash));
offerSignOut(document.querySelector("#sign-out"));
addEventListener("hashchange", show);
show();
