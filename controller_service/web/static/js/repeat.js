// Repeats a request, one at a time: a hung service must not use up the connections that Stop needs.

import { ApiError } from "./api.js";

/** Runs `work`, waits `pause()` seconds, and so on. `now()` cuts the wait short. */
export function repeat(work, pause) {
  let timer, running, again, closed;

  async function now() {
    clearTimeout(timer);
    again = running;
    if (running || closed) return;
    running = true;
    try {
      await work();
    } catch (error) {
      // A lost service has its own banner; the next turn tries again.
      if (!(error instanceof ApiError)) throw error;
    } finally {
      running = false;
      timer = setTimeout(now, again ? 0 : pause() * 1000);
    }
  }

  timer = setTimeout(now);
  return { now, close: () => (closed = true) };
}
