// The public API. Tokens are kept for this tab only.

export class ApiError extends Error {
  constructor(status, message, needsAdmin = false) {
    super(message);
    Object.assign(this, { status, needsAdmin });
  }

  get needsToken() {
    return this.status === 401 || this.status === 403;
  }
}

export const keepToken = (isAdmin, token) => sessionStorage.setItem(isAdmin ? "admin-token" : "api-token", token);

export function keptToken(prefersAdmin) {
  const [api, admin] = ["api-token", "admin-token"].map((name) => sessionStorage.getItem(name));
  return prefersAdmin ? (admin ?? api) : (api ?? admin);
}

export const segment = encodeURIComponent;

export async function api(method, path, body) {
  const needsAdmin = path.startsWith("admin/");
  const token = keptToken(needsAdmin);
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) };
  let response;
  try {
    response = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
  } catch {
    throw new ApiError(0, "The server does not answer. Check that “mmfa serve” is running, then try again.");
  }
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new ApiError(response.status, answer.detail ?? `The server answered ${response.status}.`, needsAdmin);
  return answer;
}

// An array in the query is sent as a repeated option.
export function get(path, query = {}) {
  const options = Object.entries(query).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  return api("GET", `${path}?${new URLSearchParams(options)}`);
}
