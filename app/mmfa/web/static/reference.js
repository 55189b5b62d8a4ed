// Starts Swagger UI, with the console's token, and with examples that name this site's own items.

import { send } from "./base/http.js";
import { ROLES, forgetToken, isRefusal, offerSignOut, tokenOf } from "./base/tokens.js";

const EXAMPLE_ITEM = "1"; // in the OpenAPI description

// The kept token that opens the most, of those that the server still accepts.
async function acceptedToken() {
  for (const [role, { probe }] of Object.entries(ROLES)) {
    const token = tokenOf(role);
    if (token && !isRefusal(await send("GET", probe, token))) return token;
    forgetToken(token);
  }
  return null;
}

async function read(path, token) {
  const { ok, text } = await send("GET", path, token);
  return ok ? JSON.parse(text) : null;
}

async function ownIds(token) {
  const [status, catalogue] = await Promise.all([read("status", token), read("items?n=1", token)]);
  return { user: status?.example_user, item: catalogue?.items[0]?.id };
}

function withOwnIds(description, { user, item }) {
  if (item === undefined) return description;
  for (const schema of Object.values(description.components.schemas)) {
    const examples = schema.examples && JSON.stringify(schema.examples);
    if (examples) schema.examples = JSON.parse(examples, (_, value) => (value === EXAMPLE_ITEM ? item : value));
  }
  // Only where it reads: a ready-filled DELETE would be one press from erasing a real customer.
  for (const [path, { get }] of Object.entries(description.paths)) {
    const id = path.startsWith("/items/") ? item : /^\/(users|recommend)\//.test(path) && user;
    const parameter = get?.parameters?.find((each) => each.in === "path");
    if (id && parameter) parameter.example = id;
  }
  return description;
}

offerSignOut(document.querySelector("#sign-out"));
let token = await acceptedToken();
const description = await read("openapi.json");
const describe = async () => withOwnIds(structuredClone(description), await ownIds(token));

// A token that is given under "Authorize" lets the examples be filled in, too.
const followAuthorization = () => ({
  statePlugins: {
    auth: {
      wrapActions: {
        authorize: (original) => async (given) => {
          original(given);
          if (given.token.value === token) return;
          token = given.token.value;
          ui.specActions.updateSpec(JSON.stringify(await describe()));
        },
      },
    },
  },
});

const ui = SwaggerUIBundle({
  spec: await describe(),
  domNode: document.querySelector("main"),
  plugins: [followAuthorization],
  deepLinking: true,
  tryItOutEnabled: true,
  displayRequestDuration: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
  onComplete: () => token && ui.preauthorizeApiKey("token", token),
});
