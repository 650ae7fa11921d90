// The overview: a card for each metric, those with alerts first.

import { alarmOf, isFiring, troubleText } from "./alerts.js";
import { Refusal } from "./api.js";
import { drawBand } from "./band.js";
import { byId, html, lineUp, setText, showOnly, showText } from "./dom.js";
import { featureOf, usualBaseline, usualKey } from "./feature.js";
import { drawBars } from "./forest.js";
import * as format from "./format.js";
import { drawHeadline } from "./headline.js";
import { addressOf, usualWindow } from "./state.js";

const [WINDOWS_DRAWN, KEYS_DRAWN, AT_ONCE] = [48, 3, 4];

export async function refreshHome(metrics, asking, alerts, warnings) {
  const firing = new Set(alerts.alerts.filter(isFiring).map((alert) => alert.metric));
  const names = Object.keys(metrics).sort((a, b) => firing.has(b) - firing.has(a));
  const tiles = lineUp(byId("home"), names, () => byId("tile").content.firstElementChild.cloneNode(true));
  showOnly("home");
  const waiting = names.map((name, index) => [name, tiles[index]]);
  const notes = new Set(warnings);
  for (const [name, tile] of waiting) {
    tile.classList.toggle("alarmed", firing.has(name));
    tile.querySelector("a").href = addressOf({ metric: name });
    setText(tile.querySelector("a"), format.titleOf(name, metrics[name]));
  }
  const work = async () => {
    for (let next; (next = waiting.shift()); ) {
      const [name, tile] = next;
      try {
        const status = await drawTile(tile, name, asking(name), alerts);
        for (const text of status.warnings) notes.add(warnings.includes(text) ? text : `${name}: ${text}`);
        showText("simulated", status.simulation?.note ?? "");
      } catch (error) {
        if (!(error instanceof Refusal) || error.status === 401) throw error;
        for (const part of tile.querySelectorAll(".figure > *, .spark")) part.replaceChildren();
        setText(tile.querySelector(".change"), `It cannot be shown: ${error.message}.`);
      }
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  showText("warnings", [...notes].join(" "));
}

async function drawTile(tile, name, ask, alerts) {
  const status = await ask("status", {});
  const { metric } = status;
  const asked = { window: usualWindow(status.windows), stat: metric.stat?.[0] };
  const busiest = await ask("bounds", { ...asked, sort: "-seen", limit: KEYS_DRAWN + metric.rollup });
  const own = (row) => row.metric === name;
  const alarm = alerts.alerts.filter(own).find((alert) => isFiring(alert) && Object.keys(alert.key).length);
  const key = alarm ? format.keyParameter(alarm.key, metric.key) : usualKey(busiest.rows, metric);
  const baseline = usualBaseline(busiest.rows, metric);
  const feature = busiest.total ? await featureOf(ask, status, key, { ...asked, baseline, last: WINDOWS_DRAWN }) : { history: [] };
  const [value, interval, change, level, spark, chip] = ["strong", ".figure span", ".change", "summary", ".spark", ".chip"].map((part) => tile.querySelector(part));
  const shown = alarmOf(alerts.alerts.filter(own), key, metric);
  drawHeadline({ value, interval, change, level }, feature, status, shown && troubleText(shown, alerts.rules.filter(own), metric));
  const some = feature.row ?? feature.history[0];
  setText(chip, some && Object.keys(some.key).length ? format.keyText(some.key, metric.key) : "");
  chip.title = alarm ? "Its alert is firing" : `The busiest of ${format.count(busiest.total)} keys`;
  if (!busiest.total) setText(interval, status.noisy ? "nothing released yet" : "no events yet");
  const late = format.staleText(status.windows);
  if (late && !shown) change.replaceChildren(html("span", { class: "pill undecided" }, late));
  setText(tile.querySelector("details p"), feature.guarantee ?? busiest.guarantee);
  const threshold = format.savedThreshold(alerts.rules.filter(own), asked.stat);
  if (metric.window) drawBand(spark, feature, status, { threshold, changes: alerts.history.filter(own), small: true });
  else drawBars(spark, busiest.rows.filter((row) => Object.keys(row.key).length || !metric.rollup), metric);
  return status;
}
