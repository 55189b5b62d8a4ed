// The API token and the admin token. They are kept for this tab only, and only while the server accepts them.

export const ROLES = {
  admin: { name: "Admin token", probe: "admin/models", source: "It is MMFA_ADMIN_TOKEN, or the one that the server printed when it started." },
  api: { name: "API token", probe: "status", source: "It is the server's MMFA_API_TOKEN. The admin token will do too." },
};

const keyOf = (role) => `${role}-token`;
const tellOfChange = () => dispatchEvent(new Event("tokenchange"));

export const bearer = (token) => (token ? { Authorization: `Bearer ${token}` } : {});

export const isRefusal = (response) => response.status === 401 || response.status === 403;

export const tokenOf = (role) => sessionStorage.getItem(keyOf(role));

// The admin token opens every route.
export const tokenFor = (role) => tokenOf(role) ?? tokenOf("admin");

export function keepToken(role, token) {
  sessionStorage.setItem(keyOf(role), token);
  tellOfChange();
}

export function forgetToken(token) {
  for (const role of Object.keys(ROLES)) if (tokenOf(role) === token) sessionStorage.removeItem(keyOf(role));
  tellOfChange();
}

export function offerSignOut(control) {
  const update = () => (control.hidden = tokenFor("api") === null);
  addEventListener("tokenchange", update);
  control.addEventListener("click", () => {
    sessionStorage.clear();
    location.reload();
  });
  update();
}
