// What the user has chosen. It lives in the address, so that a view can be sent to someone.

import { savedThreshold, unitOf } from "./format.js";

export const PAGE_ROWS = 20;
// A baseline is kept after "=", so that no key can be taken for this.
export const NO_BASELINE = "none";
const MINUTES = [1, 5, 15, 60, 360, 1440, 7 * 1440, 30 * 1440, 90 * 1440, 365 * 1440, 5 * 365 * 1440];
const [FEWEST_WINDOWS, USUAL_WINDOWS] = [4, 48];

export const chosen = {};
export const addressOf = (choices) => `#${new URLSearchParams(choices)}`;

export function readAddress() {
  for (const name of Object.keys(chosen)) delete chosen[name];
  Object.assign(chosen, Object.fromEntries(new URLSearchParams(location.hash.slice(1))));
  cursors.length = 0;
}

// The cursor of each page up to the one shown.
export const cursors = [];

export function choose(changes) {
  if ("metric" in changes) for (const name of Object.keys(chosen)) delete chosen[name];
  if (!("key" in changes)) cursors.length = 0;
  for (const [name, value] of Object.entries(changes)) {
    // The blank key is a key.
    if (value === null || (value === "" && name !== "key")) delete chosen[name];
    else chosen[name] = value;
  }
  history["metric" in changes && changes.metric !== null ? "pushState" : "replaceState"](null, "", addressOf(chosen));
}

// The newest window that is whole, unless the open one is long enough to be what people mean.
export function usualWindow(windows) {
  const [before, newest] = [windows.findLast((window) => window.closed), windows.at(-1)];
  return before && Date.parse(newest.end) - Date.parse(newest.start) < 864e5 ? before.start : "latest";
}

// Each range in minutes, with how many of the newest windows it takes in.
function rangesOf(windows) {
  const ends = windows.map((window) => Date.parse(window.end));
  const within = (minutes) => ends.filter((end) => end > ends.at(-1) - minutes * 6e4).length;
  const ranges = MINUTES.map((minutes) => [String(minutes), within(minutes)]);
  return [...ranges.filter(([, count]) => count >= FEWEST_WINDOWS && count < ends.length), ["all", ends.length]];
}

// The choices, with the metric's own settings for the rest.
export function settings({ metric, methods, windows }, rules) {
  const closed = windows.findLast((window) => window.closed);
  const listed = windows.find((window) => window.start === chosen.window);
  const usual = chosen.window ?? (usualWindow(windows) === "latest" ? "latest" : "closed");
  const stat = metric.stat?.includes(chosen.stat) ? chosen.stat : metric.stat?.[0];
  const [saved, { times }] = [savedThreshold(rules, stat), unitOf(metric, stat)];
  // It is typed in the unit that is shown.
  const threshold = Number.isFinite(Number(chosen.threshold)) ? Number(chosen.threshold) / times : saved;
  const ranges = rangesOf(windows);
  const [range, last] =
    ranges.find(([name]) => name === chosen.range) ?? ranges.find(([, count]) => count >= USUAL_WINDOWS) ?? ranges.at(-1);
  return {
    windowChoice: listed || (usual === "closed" && closed) ? usual : "latest",
    window: (usual === "closed" ? closed : listed)?.start ?? "latest",
    method: methods.some(({ name }) => name === chosen.method) ? chosen.method : metric.method,
    delta: chosen.delta ?? String(metric.delta),
    simultaneous: chosen.simultaneous ?? String(metric.simultaneous),
    verdict: threshold === undefined ? undefined : chosen.verdict,
    sort: chosen.sort ?? "-seen",
    search: chosen.search,
    last: Math.max(last, 1),
    saved: saved === undefined ? undefined : saved * times,
    stat,
    threshold,
    range,
    ranges,
  };
}
