// The page's only way to the service: the public REST API. URLs are relative, to work under a prefix.

import { currentToken } from "./token.js";
import { refusalOf } from "./words.js";

export class ApiError extends Error {
  /** `status` is 0 if there was no answer. */
  constructor(status, detail) {
    const { message, needsConfirming } = refusalOf(status, detail);
    super(message);
    Object.assign(this, { status, needsConfirming });
  }
}

export function route(name, ...parts) {
  return ["reactors", name, ...parts].map(encodeURIComponent).join("/");
}

/** A name for one entry, so that sending it again after a lost answer makes no second one. */
export const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

function causeOf(response, text) {
  try {
    return String(JSON.parse(text).detail ?? response.statusText);
  } catch {
    return `The service answered ${response.status} ${response.statusText}`;
  }
}

/** Returns the answer's text, and the service's time in Unix seconds. */
export async function request(path, options = {}) {
  const { method = "GET", query = {}, body, token = currentToken(), seconds = 15 } = options;
  if (token && !/^[ -~]+$/.test(token)) throw new ApiError(401, "this token is not known");
  const pairs = Object.entries(query).flatMap(([key, value]) =>
    [value].flat().map((v) => [key, v]),
  );
  const search = String(new URLSearchParams(pairs.filter(([, value]) => value != null)));
  let response, text;
  try {
    response = await fetch(`api/v1/${path}${search && "?"}${search}`, {
      method,
      headers: {
        ...(token && { Authorization: `Bearer ${token}` }),
        ...(body && { "Content-Type": "application/json" }),
      },
      body: body instanceof Blob ? body : body && JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.timeout(seconds * 1000),
    });
    text = await response.text();
  } catch {
    throw new ApiError(0, "The service did not answer");
  }
  if (!response.ok) throw new ApiError(response.status, causeOf(response, text));
  return { text, time: (Date.parse(response.headers.get("Date")) || Date.now()) / 1000 };
}

export async function call(path, options) {
  return JSON.parse((await request(path, options)).text);
}

/** With no answer, a change may still have arrived: the operator must not be told that it failed. */
export async function change(method, path, body = {}) {
  try {
    return await call(path, { method, body, seconds: 8 });
  } catch (error) {
    if (error.status === 0) error.message += ", so it is not known whether this took effect";
    throw error;
  }
}

/** Runs `work` for every item, a few at a time: the status and Stop need a connection too. */
export async function inTurns(items, work) {
  const waiting = items.values();
  const worker = async () => {
    for (const item of waiting) await work(item);
  };
  await Promise.all([worker(), worker(), worker(), worker()]);
}
