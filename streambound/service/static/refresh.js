// One round of asking the service and drawing its answers.

import { drawFiring } from "./alerts.js";
import { get } from "./api.js";
import { refreshBoard } from "./board.js";
import { byId, setOptions, showOnly, showText } from "./dom.js";
import { drawNoMetrics } from "./empty.js";
import { titleOf } from "./format.js";
import { refreshHome } from "./home.js";
import { choose, chosen } from "./state.js";

const ALERTS_LISTED = 50;

export async function refresh(signal) {
  const { metrics, warnings = [] } = await get("metrics", {}, signal);
  const names = Object.keys(metrics);
  if (chosen.metric !== undefined && !names.includes(chosen.metric)) choose({ metric: null });
  const name = chosen.metric;
  const watched = (name ? [name] : names).some((each) => metrics[each].alerts);
  const alerts = watched
    ? await get("alerts", { metric: name, firing: true, limit: ALERTS_LISTED }, signal)
    : { rules: [], alerts: [], history: [] };
  const titles = names.map((each) => [each, titleOf(each, metrics[each])]);
  byId("metric").hidden = !names.length;
  setOptions(byId("metric"), [["", "All metrics"], ...titles], name ?? "");
  const count = drawFiring(alerts, metrics);
  document.title = `${count ? `(${count}) ` : ""}${name ? `${titleOf(name, metrics[name])} · ` : ""}streambound`;
  const asking = (own) => (route, parameters) => get(`metrics/${own}/${route}`, parameters, signal);
  if (name) return refreshBoard(name, asking(name), alerts);
  if (names.length) return refreshHome(metrics, asking, alerts, warnings);
  showText("warnings", warnings.join(" "));
  drawNoMetrics();
  showOnly("empty");
}
