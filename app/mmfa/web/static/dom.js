// Building the page. Text only ever becomes a text node, so no title or id can turn into markup.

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

export function put(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const card = (title, ...children) => el("section", { class: "card" }, el("h2", {}, title), children);

export const field = (label, control) => el("label", { class: "field" }, el("span", {}, label), control);

export const quiet = (...text) => el("p", { class: "quiet" }, text);

export const heading = (title, lead) => [el("h1", {}, title), lead && el("p", { class: "lead" }, lead)];

export const notice = (...text) => el("p", { class: "notice", role: "alert" }, text);

export const choice = (...options) => el("select", {}, options.map(([value, text]) => el("option", { value }, text)));

export const pairs = (entries) => el("dl", {}, entries.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));

export const dateText = (seconds) => new Date(1000 * seconds).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function table(header, rows) {
  const cells = (tag, values) => el("tr", {}, values.map((value) => el(tag, {}, value)));
  return el("div", { class: "wide" }, el("table", {}, el("thead", {}, cells("th", header)), el("tbody", {}, rows.map((row) => cells("td", row)))));
}

export function pager(offset, size, total, turn) {
  const end = Math.min(offset + size, total);
  return total > size && el("div", { class: "pager" },
    el("button", { disabled: offset === 0, onclick: () => turn(offset - size) }, "Previous"),
    el("span", { class: "quiet" }, `${offset + 1} to ${end} of ${total.toLocaleString()}`),
    el("button", { disabled: end === total, onclick: () => turn(end) }, "Next"));
}

export function form(onSubmit, ...children) {
  const submit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return el("form", { onsubmit: submit }, children);
}

// Returns a function that fills `node` with what `build` gives. Of overlapping calls, the latest wins.
export function renewing(node, build) {
  let latest = 0;
  return async (...given) => {
    const turn = ++latest;
    node.setAttribute("aria-busy", "true");
    const content = await build(...given).catch((error) => notice(error.message));
    if (turn !== latest) return;
    put(node, content);
    node.removeAttribute("aria-busy");
  };
}

export function loaded(build) {
  const node = el("div");
  renewing(node, build)();
  return node;
}
