// Keeps the token: for this tab, or on this device if the operator asks for that.

const KEY = "digester.token";
const PLACES = ["sessionStorage", "localStorage"];

/** A browser may forbid storage. The token then lasts until the page is reloaded. */
function attempt(place, action) {
  try {
    return action(window[place]);
  } catch {
    return null;
  }
}

let token = PLACES.map((place) => attempt(place, (s) => s.getItem(KEY))).find(Boolean) ?? null;

export const currentToken = () => token;

/** The page's other tabs in this browser. */
export const otherTabs = new BroadcastChannel(KEY);

/** `null` forgets it. */
export function keepToken(value, onDevice = false) {
  token = value;
  for (const place of PLACES) attempt(place, (s) => s.removeItem(KEY));
  if (value) attempt(PLACES[Number(onDevice)], (s) => s.setItem(KEY, value));
}
