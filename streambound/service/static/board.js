// A metric's own page.

import { alarmOf, drawRules, isFiring, troubleText } from "./alerts.js";
import { drawBand } from "./band.js";
import { drawControls, drawGuarantee, drawKeyChoices, drawPaging } from "./controls.js";
import { drawCounts } from "./counts.js";
import { byId, setText, showOnly, showText } from "./dom.js";
import { offerDownload } from "./download.js";
import { drawNoEvents } from "./empty.js";
import { differences, featureOf, usualBaseline, usualKey } from "./feature.js";
import { drawForest } from "./forest.js";
import * as format from "./format.js";
import { drawHeadline } from "./headline.js";
import { chosen, cursors, NO_BASELINE, PAGE_ROWS, settings } from "./state.js";

let followedWindow;

export async function refreshBoard(name, ask, alerts) {
  const status = await ask("status", {});
  const { metric } = status;
  showText("warnings", status.warnings.join(" "));
  const asked = settings(status, alerts.rules);
  // A cursor belongs to one window, so a view that follows the newest starts over with it.
  const followed = asked.window === "latest" ? status.windows.at(-1)?.start : asked.window;
  if (followed !== followedWindow) cursors.length = 0;
  followedWindow = followed;
  setText("title", format.titleOf(name, metric));
  drawControls(status, asked);

  const { window, method, stat, delta, simultaneous, threshold, verdict, search, last } = asked;
  const shared = { method, stat, delta };
  // With a statistic, that is what is drawn, and so what is sorted by.
  const listed = { verdict, search, sort: asked.sort.replace("mean", "estimate"), limit: PAGE_ROWS, cursor: cursors.at(-1) };
  let page;
  try {
    page = await ask("bounds", { ...shared, ...listed, window, simultaneous, threshold });
  } catch (error) {
    // The controls are the way out of a query that is refused.
    if (error.status === 422 || error.status === 503) showOnly("board");
    if (error.status) offerDownload(null);
    throw error;
  }
  if (!page.total && !search && !verdict && !status.windows.length) {
    drawNoEvents(name, status);
    return showOnly("empty");
  }
  const busiest = (await ask("bounds", { stat, window, sort: "-seen", limit: PAGE_ROWS })).rows;
  const alarm = alerts.alerts.find((alert) => isFiring(alert) && Object.keys(alert.key).length);
  const key = chosen.key ?? (alarm ? format.keyParameter(alarm.key, metric.key) : usualKey(busiest, metric)) ?? "";
  const baseline = chosen.baseline === NO_BASELINE ? undefined : (chosen.baseline?.slice(1) ?? usualBaseline(busiest, metric));
  // The method of one key is not the best for two, unless it was picked.
  const paired = { stat, delta, method: chosen.method && method, window: page.rows[0]?.window_start ?? window };
  const keys = page.rows.map((row) => format.keyParameter(row.key, metric.key));
  const [feature, counts, compared] = await Promise.all([
    featureOf(ask, status, key, { ...paired, last, baseline, threshold }),
    ask("counts", { key, window: paired.window }),
    baseline !== undefined && keys.length && differences(ask, { ...paired, baseline, simultaneous, key: keys }),
  ]);

  showOnly("board");
  const some = feature.row ?? feature.history[0];
  const label = some ? format.keyText(some.key, metric.key) : key;
  setText("detail-title", metric.key.length ? label : "");
  const [value, interval, change, level] = ["value", "detail-summary", "change", "detail-level"].map(byId);
  const shown = alarmOf(alerts.alerts, key, metric);
  drawHeadline({ value, interval, change, level }, feature, status, shown && troubleText(shown, alerts.rules, metric));
  setText("detail-guarantee", feature.guarantee);
  drawBand(byId("band"), feature, status, { threshold, changes: alerts.history });
  drawKeyChoices([...busiest, ...page.rows], metric, baseline);
  drawGuarantee(page, compared, status, asked);
  drawForest(page.rows, status, { threshold, key, baseline, compared });
  drawPaging(page, search || verdict);
  const bounds = { ...shared, window: paired.window, simultaneous, threshold, verdict, search };
  const diff = compared?.rows?.length ? { ...paired, baseline, simultaneous, search } : null;
  offerDownload(page.total ? { name, columns: metric.key, bounds, diff } : null);
  drawCounts(counts, metric, label);
  drawRules(alerts, metric);
}
