// One request to the server.

import { bearer } from "./tokens.js";

const PATIENCE = 120_000; // milliseconds. A connection that was cut may never say so

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function send(method, path, token, body) {
  const headers = { ...bearer(token), ...(body && { "Content-Type": "application/json" }) };
  try {
    const response = await fetch(path, { method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE) });
    return { status: response.status, ok: response.ok, text: await response.text() };
  } catch {
    throw new ApiError(0, "The server does not answer. Check the connection, and that “mmfa serve” is running.");
  }
}

// The body of a good response. A bad one is thrown, with the cause that the server gave.
export function textOf({ status, ok, text }) {
  if (ok) return text;
  let detail;
  try {
    detail = JSON.parse(text).detail;
  } catch {
    // A proxy's error page is not JSON.
  }
  throw new ApiError(status, detail ?? `The server answered ${status}.`);
}
