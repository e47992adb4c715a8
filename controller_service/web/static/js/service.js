// What the page knows of the service, and whether that knowledge is fresh.

import { call, request } from "./api.js";
import { repeat } from "./repeat.js";
import { toast } from "./toast.js";
import { currentToken, keepToken, otherTabs } from "./token.js";

/** Seconds by which an answer may be overdue. One rule serves a dead service and a hung one. */
const PATIENCE = 1.5;
const ABOUT_EVERY = 30;

export const service = {
  about: null,
  reactors: null,
  /** The service's clock at its last answer, in Unix seconds. The browser's may be wrong. */
  time: 0,
  /** When that was by the browser's clock. */
  heardAt: Date.now() / 1000,
  lost: false,
  /** The service's own words, if it answers but refuses. */
  refusal: null,
  /** Reads need a token, and there is none. */
  locked: false,
};

const since = (moment) => Math.abs(Date.now() / 1000 - moment);
const pause = () => (service.reactors?.length > 12 ? 1 : 0.5);
let notify,
  polling,
  askingSince = null,
  aboutAt = 0;

export const silence = () => since(service.heardAt);
export const statusOf = (name) => service.reactors?.find((status) => status.name === name);
const isSignedIn = () => Boolean(service.about?.caller);
export const readOnly = () => Boolean(service.about?.caller) && service.about.rights !== "operate";

async function poll() {
  if (service.locked) return;
  const token = currentToken();
  askingSince ??= Date.now() / 1000;
  try {
    const [about, { text, time }] = await Promise.all([
      since(aboutAt) > ABOUT_EVERY ? call("service") : service.about,
      request("reactors"),
    ]);
    if (token !== currentToken()) return;
    if (about !== service.about) aboutAt = Date.now() / 1000;
    Object.assign(service, { about, time, reactors: JSON.parse(text), heardAt: Date.now() / 1000 });
    Object.assign(service, { lost: false, refusal: null });
    askingSince = null;
  } catch (error) {
    aboutAt = 0; // it may come back as another service
    if (error.status !== 401) {
      service.refusal = error.status ? error.message : null;
    } else if (!token) {
      Object.assign(service, { locked: true, lost: false, reactors: null, about: null });
    } else if (token === currentToken()) {
      toast("The service does not know this token. Sign in again.", "warning", isSignedIn);
      forgetToken();
    }
  }
  notify();
}

function checkSilence() {
  // A hidden tab's timers are slowed, so there only an unanswered request counts.
  const overdue = document.hidden
    ? askingSince !== null && since(askingSince) > PATIENCE
    : silence() > pause() + PATIENCE;
  if (service.locked || !(overdue || service.lost)) return;
  service.lost = true;
  notify();
}

/** Polls for ever, and calls `listener` whenever there is something new to show. */
export function watch(listener) {
  notify = listener;
  polling = repeat(poll, pause);
  setInterval(checkSilence, 250);
  otherTabs.onmessage = forgetToken;
  document.addEventListener("visibilitychange", () => {
    checkSilence();
    polling.now();
  });
}

export const refresh = () => polling.now();

export async function signIn(token, onDevice) {
  const about = await call("service", { token });
  keepToken(token, onDevice);
  if (service.locked) service.heardAt = Date.now() / 1000;
  Object.assign(service, { about, locked: false });
  refresh();
}

/** A link's token replaces the one in use only if the service knows it. */
export async function signInByLink(token) {
  const before = currentToken();
  if (!before) return keepToken(token);
  try {
    if (token !== before) await signIn(token, false);
  } catch (error) {
    const cause = error.status ? "is out of date" : "could not be checked";
    toast(`The link's token ${cause}. You stay signed in as before.`, "warning");
  }
}

export function signOut() {
  otherTabs.postMessage("signed out");
  forgetToken();
}

function forgetToken() {
  keepToken(null);
  if (service.about) service.about = { ...service.about, caller: null, rights: "read" };
  aboutAt = 0;
  refresh();
}
