// A reactor's several feeds and its additives. Each is seen as the reactor with that pump alone.

export const feedNames = (status) => Object.keys(status.feeds);

/** With no name, or one that it does not have, it is the reactor itself. */
export function lineOf(status, line) {
  const found = Object.entries({ ...status.feeds, ...status.additives }).find(([n]) => n === line);
  return found ? { ...status, ...found[1], line, title: `${status.title}, ${line}` } : status;
}

export const linesOf = (status) =>
  Object.keys({ ...status.feeds, ...status.additives }).map((line) => lineOf(status, line));

/** Every pump that it has, or person who stands for one. */
export const pumpsOf = (status) => [
  ...(feedNames(status).length ? [] : [status]),
  ...linesOf(status),
];

export const isByHand = ({ dose }) => dose?.by === "hand";
export const isDue = ({ dose, mode }) =>
  dose?.status === "due" && dose.amount > 0 && mode !== "stop";
export const isFedByHand = (status) => pumpsOf(status).every((each) => each.what || isByHand(each));

/** The column of the history with one pump's "output", "feed" or "plan". */
export const columnOf = ({ line }, key) => (line ? `${key}.${line}` : key);
