// Starts Swagger UI, with the token that the console holds in this tab, if any.

import { keptToken } from "./api.js";

const ui = SwaggerUIBundle({
  url: "openapi.json",
  domNode: document.querySelector("main"),
  deepLinking: true,
  tryItOutEnabled: true,
  displayRequestDuration: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
  onComplete: () => keptToken(true) && ui.preauthorizeApiKey("token", keptToken(true)),
});
