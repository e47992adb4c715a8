// What a new plan or batch would come to, shown as it is typed.

import { call, route } from "../api.js";
import { capital } from "../format.js";
import { amount, plain } from "../units.js";

const FIGURES = {
  loading_rate: ["loading rate", "gVS/L/d"],
  cod_loading_rate: ["COD loading rate", "kgCOD/m3/d"],
  retention_time: ["retention time", "d"],
};

/** Resolves to it in words. `question` has `plan` or `batch`. */
export async function effectOf(status, question) {
  const effect = await call(route(status.name, "effect"), { method: "POST", body: question });
  const pumps = effect.pumps.map(
    ({ name, flow, dose }) => `${dose ? `a dose of ${dose}` : flow}${name && ` of ${name}`}`,
  );
  const figures = Object.entries(FIGURES)
    .filter(([key]) => effect[key] != null)
    .map(([key, [title, unit]]) => `${title} ${amount(effect[key], plain(unit))}`);
  return capital([...pumps, ...figures].join(", "));
}

/** Runs `work` shortly after the last input in `node`, and shows only the latest outcome. */
export function onTyping(node, work, show) {
  let [timer, turn] = [null, 0];
  node.addEventListener("input", () => {
    const mine = ++turn;
    clearTimeout(timer);
    timer = setTimeout(async () => {
      const outcome = await work();
      if (mine === turn) show(outcome);
    }, 300);
  });
}
