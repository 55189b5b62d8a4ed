// mmfa's script for a site's pages. It fills the shelves, and sends what the visitor views and clicks.
//
//   <script async src="https://mmfa.example/mmfa.js" data-token="…"></script>
//   <ul data-mmfa-shelf="home" hidden><template><li><a href="/products/{id}">{title}</a></li></template></ul>
//
// No failure reaches the page: it is logged to the console, and the page goes on without the shelf.
(() => {
  "use strict";
  if (window.mmfa?.track) return; // included twice

  const script = document.currentScript;
  const settings = script.dataset;
  const TIMEOUT_MS = Number(settings.timeout) || 2000; // for shelves; one that comes later would move the page about
  const COOKIE = "mmfa_visitor";
  const COOKIE_SECONDS = 365 * 86400;
  const BATCH = 50; // events in a request; a closing page may send only 64 KiB
  const MOST_TRIES = 3;
  const RETRY_SECONDS = 2;

  const warn = (message) => console.warn(`mmfa: ${message}`);
  const listOf = (ids) => [ids ?? []].flat().map(String);

  // Who is here. A visitor's key lasts for this page alone, until there is consent to keep it in a cookie.

  const randomKey = () =>
    Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
  const keptKey = () => document.cookie.match(`(?:^|; )${COOKIE}=([0-9a-f]{32})(?:;|$)`)?.[1];

  let visitorKey = keptKey() ?? randomKey();
  let hasConsent = Boolean(keptKey()) || ["", "true"].includes(settings.consent);
  let customer = null;

  const identity = () => customer ?? { user: `visitor-${visitorKey}` };

  function updateCookie() {
    const keeps = hasConsent && !customer;
    if (!keeps && !keptKey()) return;
    const secure = location.protocol === "https:" ? "; Secure" : "";
    const seconds = keeps ? COOKIE_SECONDS : 0;
    document.cookie = `${COOKIE}=${keeps ? visitorKey : ""}; Path=/; Max-Age=${seconds}; SameSite=Lax${secure}`;
  }

  function consent(isGiven = true) {
    if (hasConsent && !isGiven) visitorKey = randomKey();
    hasConsent = Boolean(isGiven);
    updateCookie();
  }

  // A merged key is the customer's for good, so whoever uses this browser next gets a new one.
  function becomes(who) {
    customer = who;
    visitorKey = randomKey();
    updateCookie();
  }

  // Requests.

  async function post(path, query, body, options) {
    const url = new URL(path, script.src);
    url.search = new URLSearchParams(Object.entries({ token: settings.token, ...query }).filter(([, value]) => value));
    // Plain text needs no preflight, which saves a round trip. Only the public token may send it.
    const headers = { "Content-Type": settings.token ? "text/plain" : "application/json" };
    const request = { method: "POST", headers, body: JSON.stringify(body), credentials: "omit", ...options };
    const response = await fetch(url, request);
    if (response.ok) return response.json();
    const { detail } = await response.json().catch(() => ({}));
    const error = new Error(detail ?? `the server answered ${response.status}`);
    error.isFinal = response.status < 500 && response.status !== 429;
    error.retryAfter = Number(response.headers.get("Retry-After"));
    throw error;
  }

  // Events. Each has an id, so sending it again is safe, and `keepalive` lets a request outlive its page.

  const retries = new Set();
  const unsent = new Map(); // lists of events, by sender and type, so that a refused type takes no other with it
  let flushed; // a promise of the next flush

  // Resolves after the first try, so that a page can wait for an event to count before it asks for shelves.
  function track(event, item, { list, value } = {}) {
    const { user, signature } = identity();
    const group = JSON.stringify([user, event]);
    if (!unsent.size) flushed = Promise.resolve().then(flush);
    if (!unsent.has(group)) unsent.set(group, { signature, events: [] });
    unsent.get(group).events.push({ user, event, item: String(item), list, value, id: randomKey() });
    return flushed;
  }

  async function flush() {
    const requests = [];
    for (const { signature, events } of unsent.values()) {
      while (events.length) requests.push(send(events.splice(0, BATCH), signature, MOST_TRIES));
    }
    unsent.clear();
    await Promise.race([Promise.all(requests), new Promise((resolve) => setTimeout(resolve, TIMEOUT_MS))]);
  }

  async function send(events, signature, triesLeft) {
    try {
      const { skipped } = await post("events", { signature, unknown_items: "skip" }, events, { keepalive: true });
      if (skipped) warn(`there is no item ${skipped.join(", ")}`);
    } catch (error) {
      if (error.isFinal || triesLeft === 1) return warn(error.message);
      const retry = () => retries.delete(retry) && send(events, signature, triesLeft - 1);
      retries.add(retry);
      setTimeout(retry, 1000 * (error.retryAfter || RETRY_SECONDS));
    }
  }

  addEventListener("pagehide", () => [...retries].forEach((retry) => retry()));

  // Shelves.

  async function shelves(names, { item, basket } = {}) {
    const { user, signature } = identity();
    const body = { shelves: listOf(names), user, item: item ? String(item) : undefined, basket: listOf(basket) };
    try {
      return (await post("shelves", { signature }, body, { signal: AbortSignal.timeout(TIMEOUT_MS) })).shelves;
    } catch (error) {
      warn(error.message);
      return [];
    }
  }

  const ownMarkup = new WeakMap(); // by shelf's element: what the site put there, for when there is no list
  let context = { item: settings.item };
  let latestFill = 0;

  async function fill(newContext = context) {
    context = newContext;
    const turn = ++latestFill;
    const elements = [...document.querySelectorAll("[data-mmfa-shelf]")];
    if (!elements.length) return;
    const answers = await shelves([...new Set(elements.map((element) => element.dataset.mmfaShelf))], context);
    if (turn !== latestFill) return;
    for (const element of elements) draw(element, answers.find(({ shelf }) => shelf === element.dataset.mmfaShelf));
  }

  function draw(element, answer) {
    const template = element.querySelector("template");
    if (!template?.content.firstElementChild) return warn("a shelf's element needs a <template> of one entry");
    const holder = template.parentElement;
    if (!ownMarkup.has(element)) ownMarkup.set(element, { nodes: [...holder.childNodes], hidden: element.hidden });
    const own = ownMarkup.get(element);
    const entries = (answer?.items ?? []).map((entry) => drawEntry(template, entry));
    holder.replaceChildren(...(entries.length ? [template, ...entries] : own.nodes));
    element.hidden = own.hidden && !entries.length;
    if (answer?.list) element.dataset.mmfaList = answer.list;
    else delete element.dataset.mmfaList;
    element.dispatchEvent(new CustomEvent("mmfa:shelf", { bubbles: true, detail: answer ?? null }));
  }

  // An entry's values only ever become text, or a part of an http(s) URL, so none can turn into markup or code.
  const FIELD = /\{([^{}]+)\}/g;
  const URL_ATTRIBUTE = /^(href|src)$/;
  const TEXT_ATTRIBUTE = /^(alt|title|value|aria-.+|data-.+)$/;

  function drawEntry(template, { id, title, attributes }) {
    const values = new Map(Object.entries({ ...attributes, id, title: title ?? id }));
    const textOf = (name) => listOf(values.get(name)).join(", ");
    const asText = (pattern) => pattern.replace(FIELD, (_, name) => textOf(name));
    const asUrl = (pattern) => {
      const isWhole = /^\{[^{}]+\}$/.test(pattern);
      return webUrl(isWhole ? asText(pattern) : pattern.replace(FIELD, (_, name) => encodeURIComponent(textOf(name))));
    };

    // It is filled before it joins the page's document, where an image would load at once from its pattern.
    const root = template.content.firstElementChild.cloneNode(true);
    for (const element of [root, ...root.querySelectorAll(":not(script, style)")]) {
      for (const node of element.childNodes) if (node.nodeType === Node.TEXT_NODE) node.data = asText(node.data);
      for (const { name, value } of [...element.attributes].filter(({ value }) => value.includes("{"))) {
        if (TEXT_ATTRIBUTE.test(name)) element.setAttribute(name, asText(value));
        if (!URL_ATTRIBUTE.test(name)) continue;
        const url = asUrl(value);
        if (url) element.setAttribute(name, url);
        else element.removeAttribute(name);
      }
    }
    root.dataset.mmfaItem = id;
    return root;
  }

  function webUrl(text) {
    try {
      return /^https?:$/.test(new URL(text, document.baseURI).protocol) ? text : null;
    } catch {
      return null;
    }
  }

  function trackClick({ target, button }) {
    const isMenu = button > 1; // the main button and the middle one both open a link
    const entry = target.closest?.("[data-mmfa-list] [data-mmfa-item]");
    if (!entry || isMenu || !target.closest("a, button")) return;
    track("click", entry.dataset.mmfaItem, { list: entry.closest("[data-mmfa-list]").dataset.mmfaList });
  }

  // Starting.

  function login(user, signature) {
    becomes({ user: String(user), signature });
    return fill();
  }

  function logout() {
    becomes(null);
    return fill();
  }

  function run(callback) {
    try {
      callback(window.mmfa);
    } catch (error) {
      reportError(error); // the page's own, which must not stop the shelves
    }
  }

  function start() {
    const waiting = window.mmfaReady ?? [];
    window.mmfaReady = { push: run };
    waiting.forEach(run);
    if (settings.item) track("view", settings.item);
    if (!latestFill) fill();
  }

  window.mmfa = Object.freeze({
    consent, fill, login, logout, shelves, track,
    get visitorKey() { return visitorKey; },
  });
  if (settings.basket) run(() => (context.basket = JSON.parse(settings.basket)));
  if (settings.user) becomes({ user: settings.user, signature: settings.signature });
  consent(hasConsent && settings.consent !== "false");
  for (const type of ["click", "auxclick"]) document.addEventListener(type, trackClick, { capture: true });
  if (document.readyState === "loading") document.addEventListener("DOMContentLoaded", start);
  else start();
})();
