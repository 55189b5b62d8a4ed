// The address holds the page and its state, as in #/item?q=mug&offset=20, so Back, reload and a copied link keep both.

function split() {
  const [, path, query] = location.hash.match(/^([^?]*)\??(.*)$/s);
  return { path, query: new URLSearchParams(query) };
}

export const addressOf = (...parts) => `#/${parts.map(encodeURIComponent).join("/")}`;

export const currentParts = () => split().path.split("/").slice(1).map(decodeURIComponent);

// Going to the page that is shown draws it afresh.
export function go(address) {
  if (address === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = address;
}

export const reopen = () => go(location.hash);

export const recall = (name) => split().query.get(name);

export const recallAll = (name) => split().query.getAll(name);

// Takes a value or a list of them. An empty one is left out.
export function remember(name, values) {
  const { path, query } = split();
  query.delete(name);
  for (const value of [values].flat().filter(Boolean)) query.append(name, value);
  history.replaceState(history.state, "", `${path || "#/"}${query.size ? `?${query}` : ""}`);
}

export function remembered(name, control) {
  control.value = recall(name) ?? control.value;
  control.addEventListener("input", () => remember(name, control.value));
  return control;
}

// What was typed but not saved. It stays with this step of the browser's history, and out of a copied link.
export const keptDraft = () => history.state?.draft;

export const keepDraft = (draft) => history.replaceState({ draft }, "");
