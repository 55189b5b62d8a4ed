// Parts of a page that come from the server: loaded once, renewed, paged or watched. Each can be retried.

import { recall, remember } from "./address.js";
import { el, list, notice, put } from "./dom.js";
import { button } from "./forms.js";

const TYPING_PAUSE = 150; // milliseconds

export const failure = (error, retry) => [notice(error.message), button("Try again", retry)];

// Returns a function that fills `node` with what `build` gives. Of overlapping calls, the latest wins.
export function renewing(node, build) {
  let latest = 0;
  return async function renew() {
    const turn = ++latest;
    node.setAttribute("aria-busy", "true");
    const content = await build().catch((error) => failure(error, renew));
    if (turn !== latest) return;
    put(node, content);
    node.removeAttribute("aria-busy");
  };
}

export function loaded(build, attributes) {
  const node = el("div", attributes);
  renewing(node, build)();
  return node;
}

export function afterTyping(work) {
  let pause;
  return () => {
    clearTimeout(pause);
    pause = setTimeout(work, TYPING_PAUSE);
  };
}

function pager({ offset, size, shown, total, hasMore }, turnTo) {
  const range = shown ? `${offset + 1} to ${offset + shown}` : "None";
  return (offset > 0 || hasMore) && el("div", { class: "pager" },
    el("button", { type: "button", disabled: offset === 0, onclick: () => turnTo(Math.max(offset - size, 0)) }, "Previous"),
    el("span", { class: "quiet" }, range, total !== undefined && ` of ${total.toLocaleString()}`),
    el("button", { type: "button", disabled: !hasMore, onclick: () => turnTo(offset + size) }, "Next"));
}

// A list with Previous and Next, whose place is kept in the address under `id`, unless that is null.
// `load({n, offset})` gives {rows}, with a `total` if the server knows it, and perhaps a `preface` or a `whenEmpty`.
export function pagedList(id, size, load, draw = list) {
  const node = el("div", { id });
  let offset = Math.max(parseInt(id && recall(id)) || 0, 0);
  const renew = renewing(node, async () => {
    const asked = offset;
    const { rows, total, preface, whenEmpty } = await load({ n: size + 1, offset: asked }); // one more tells whether a page follows
    const page = { offset: asked, size, shown: Math.min(rows.length, size), total, hasMore: rows.length > size };
    return [el("div", {}, preface), draw(rows.slice(0, size), whenEmpty), pager(page, turnAndShow)];
  });
  function turnTo(next) {
    offset = next;
    if (id && node.isConnected) remember(id, offset);
    return renew();
  }
  async function turnAndShow(next) {
    await turnTo(next);
    if (node.getBoundingClientRect().top < 0) node.scrollIntoView();
  }
  renew();
  return { node, renew, restart: () => turnTo(0) };
}

// For a route that gives everything at once.
export const pageOf = (all, { n, offset }, rowOf) => ({ rows: all.slice(offset, offset + n).map(rowOf), total: all.length });

// Draws `first`, and then each answer of `load` that differs, for as long as the node is on the page.
// While the server cannot be reached, the node says so, and is dimmed: what it shows may be out of date.
export function watched(first, load, draw, secondsAfter) {
  const [trouble, content] = [el("div"), el("div", {}, draw(first))];
  const node = el("div", {}, trouble, content);
  let [shown, timer, latest] = [first, null, 0];
  async function renew() {
    const turn = ++latest;
    const answer = await load().catch((error) => error);
    if (turn !== latest) return;
    const hasFailed = answer instanceof Error;
    content.classList.toggle("stale", hasFailed);
    if (!hasFailed) put(trouble);
    else if (!trouble.firstChild) put(trouble, notice(answer.message, " This page keeps trying."));
    if (!hasFailed && JSON.stringify(answer) !== JSON.stringify(shown)) put(content, draw((shown = answer)));
    wait();
  }
  function wait() {
    clearTimeout(timer);
    timer = setTimeout(() => node.isConnected && renew(), 1000 * secondsAfter(shown));
  }
  wait();
  return { node, renew };
}
