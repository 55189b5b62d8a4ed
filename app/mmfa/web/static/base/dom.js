// Building the page. Text only ever becomes a text node, so no title or id can turn into markup.

const FOCUSABLE = "a[href], button:enabled, input:enabled, select:enabled, textarea:enabled, summary";

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return put(node, children);
}

export const el = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Replaces a node's children. If the keyboard's focus was among them, it goes to the same place in the new ones.
export function put(node, ...children) {
  const path = pathToFocus(node);
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  if (path.length && !node.contains(document.activeElement)) focusNear(node, path);
  return node;
}

// Which child to take at each level, from `root` down to the focused element.
function pathToFocus(root) {
  const path = [];
  for (let node = document.activeElement; root.contains(node) && node !== root; node = node.parentElement) {
    path.unshift([...node.parentElement.children].indexOf(node));
  }
  return path;
}

function focusNear(root, path) {
  let node = root;
  for (const place of path) node = node.children[place] ?? node.lastElementChild ?? node;
  const controlOf = (near) => (near.matches(FOCUSABLE) ? near : near.querySelector(FOCUSABLE));
  while (node !== root && !controlOf(node)) node = node.parentElement;
  if (!controlOf(node)) root.tabIndex = -1;
  (controlOf(node) ?? root).focus({ preventScroll: true });
}

export const card = (title, ...children) => el("section", { class: "card" }, el("h2", {}, title), children);

export const columns = (left, right, kind = "") => el("div", { class: `columns ${kind}` }, el("div", {}, left), el("div", {}, right));

export const toolbar = (...children) => el("div", { class: "toolbar" }, children);

export const quiet = (...text) => el("p", { class: "quiet" }, text);

export const heading = (title, lead) => [el("h1", {}, title), lead && el("p", { class: "lead" }, lead)];

export const notice = (...text) => el("p", { class: "notice", role: "alert" }, text);

export const warning = (...text) => el("p", { class: "notice warning" }, text);

export const badge = (text, kind = "") => el("span", { class: `badge ${kind}` }, text);

export const linkButton = (text, href, kind = "") => el("a", { class: `button ${kind}`, href }, text);

export const pairs = (entries, kind) =>
  el("dl", { class: kind }, entries.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));

export const row = (main, aside, ...below) =>
  el("li", {}, el("div", { class: "main" }, main), aside, below.length > 0 && el("div", { class: "below" }, below));

export function ranked(listRow, rank) {
  listRow.dataset.rank = rank;
  return listRow;
}

export const list = (rows, whenEmpty) => (rows.length ? el("ol", { class: "rows" }, rows) : quiet(whenEmpty));

// On a phone each row becomes a block, in which a cell shows its column's name.
export function table(header, rows) {
  const cells = (values) => values.map((value, column) => el("td", { "data-column": header[column] }, value));
  return el("table", { class: "records" },
    el("thead", {}, el("tr", {}, header.map((name) => el("th", { scope: "col" }, name)))),
    el("tbody", {}, rows.map((values) => el("tr", {}, cells(values)))));
}
