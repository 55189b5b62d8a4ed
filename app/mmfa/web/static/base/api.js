// The public API. A request that needs a token waits for the user to sign in.

import { send, textOf } from "./http.js";
import { signIn } from "./sign-in.js";
import { forgetToken, isRefusal, tokenFor } from "./tokens.js";

export const pathOf = (...parts) => parts.map(encodeURIComponent).join("/");

// An array is sent as a repeated option, and an empty value not at all.
export function withQuery(path, query) {
  const options = Object.entries(query).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const text = new URLSearchParams(options.filter(([, value]) => value != null && value !== "")).toString();
  return text ? `${path}?${text}` : path;
}

export async function requestText(method, path, body) {
  const role = path.startsWith("admin/") ? "admin" : "api";
  for (;;) {
    const token = tokenFor(role);
    const response = await send(method, path, token, body);
    if (!isRefusal(response)) return textOf(response);
    forgetToken(token);
    if (tokenFor(role) === null) await signIn(role);
  }
}

export const api = async (method, path, body) => JSON.parse((await requestText(method, path, body)) || "null");

export const get = (path, query = {}) => api("GET", withQuery(path, query));
