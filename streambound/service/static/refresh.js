// One round of asking the service and drawing its answers.

import { get } from "./api.js";
import { drawControls, drawGuarantee } from "./controls.js";
import { drawDetail } from "./detail.js";
import { byId, setOptions, setText, showText } from "./dom.js";
import { drawNoEvents, drawNoMetrics } from "./empty.js";
import { drawForest } from "./forest.js";
import { count } from "./format.js";
import { choose, chosen, cursors, settings } from "./state.js";

const PAGE_ROWS = 20;
const WINDOWS_DRAWN = 60;

let newestWindow;

export function showOnly(section) {
  for (const id of ["board", "empty", "sign-in"]) byId(id).hidden = id !== section;
}

export async function refresh(signal) {
  const { metrics, warnings = [] } = await get("", {}, signal);
  const names = Object.keys(metrics);
  byId("metric").hidden = !names.length;
  if (!names.length) {
    showText("warnings", warnings.join(" "));
    drawNoMetrics();
    return showOnly("empty");
  }
  if (!names.includes(chosen.metric)) choose({ metric: names[0] });
  setOptions(byId("metric"), names.map((name) => [name, name]), chosen.metric);
  document.title = `${chosen.metric} · streambound`;

  const ask = (route, parameters) => get(`/${chosen.metric}/${route}`, parameters, signal);
  const status = await ask("status", {});
  showText("warnings", status.warnings.join(" "));
  const asked = settings(status);
  // A cursor belongs to one window, so a view that follows the newest starts over with it.
  const newest = status.windows.at(-1)?.start;
  if (asked.window === "latest" && newest !== newestWindow) cursors.length = 0;
  newestWindow = newest;
  drawControls(status, asked);

  const { windowChoice, ...query } = asked;
  // With a statistic, that is what is drawn, and so what is sorted by.
  query.sort = query.sort.replace("mean", "estimate");
  let page;
  try {
    page = await ask("bounds", { ...query, limit: PAGE_ROWS, cursor: cursors.at(-1) });
  } catch (error) {
    // The controls are the way out of a query that is refused.
    if (error.status === 422 || error.status === 503) showOnly("board");
    throw error;
  }
  const filtered = asked.search || asked.verdict || windowChoice !== "latest";
  if (!page.total && !filtered && !status.windows.length) {
    drawNoEvents(chosen.metric, status);
    return showOnly("empty");
  }
  const threshold = asked.threshold === undefined ? undefined : Number(asked.threshold);
  showOnly("board");
  drawGuarantee(page, status, asked);
  drawForest(page.rows, status, threshold, chosen.key);
  drawPaging(page, filtered);
  drawDetail(chosen.key !== undefined && (await detailOf(chosen.key, page, asked, ask)), status, threshold);
}

async function detailOf(key, page, asked, ask) {
  const { method, stat, delta, threshold } = asked;
  const window = page.rows[0]?.window_start ?? asked.window;
  const query = { key, method, stat, delta, threshold, simultaneous: false };
  const [shown, history, counts] = await Promise.all([
    ask("bounds", { ...query, window, simultaneous: asked.simultaneous }),
    ask("bounds", { ...query, last: WINDOWS_DRAWN }),
    ask("counts", { key, window }),
  ]);
  return { key, row: shown.rows[0], history: history.rows, counts };
}

function drawPaging({ rows, total, next }, filtered) {
  const before = cursors.length * PAGE_ROWS;
  const range = `${count(before + 1)} to ${count(before + rows.length)} of ${count(total)}`;
  setText("range", rows.length ? range : "");
  showText("nothing", rows.length ? "" : filtered ? "No key matches." : "No key in this window.");
  byId("next").value = next ?? "";
  for (const [id, usable] of [["previous", cursors.length > 0], ["next", next !== null]]) {
    byId(id).hidden = !cursors.length && next === null;
    // Not `disabled`, which would drop the keyboard's focus on the last page.
    byId(id).setAttribute("aria-disabled", !usable);
  }
}
