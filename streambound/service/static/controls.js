// The row of controls, and the words around the plot.

import { byId, setOptions, setText, showText } from "./dom.js";
import { confidenceText, count, keyParameter, keyText, plain, spanText, timeText, toneOf, VERDICTS } from "./format.js";
import { chosen, cursors, NO_BASELINE, PAGE_ROWS } from "./state.js";

const DELTAS = ["0.2", "0.1", "0.05", "0.01", "0.001"];
const TALLIES = {
  events: "events counted",
  amended: "of them into closed windows",
  filtered: "not selected",
  late: "late",
  future: "dated too far ahead",
  missing: "skipped as blank",
  invalid: "skipped as not allowed",
  capped: "capped",
  withheld: "keys withheld as too small",
};
const SOURCE_TROUBLE = {
  waiting: "The service is waiting for Kafka, so these figures are behind. Its log says why.",
  stopped: "The service has stopped reading from Kafka, so these figures are behind. Its log says why.",
};

function sourceNotes(kafka) {
  if (!kafka) return [];
  return [
    `from Kafka: ${kafka.topics.join(", ")}`,
    kafka.backlog && `about ${count(kafka.backlog)} messages to go`,
    kafka.expired && `up to ${count(kafka.expired)} expired unread`,
    kafka.unreachable.length && `waiting for ${kafka.unreachable.join(", ")}, which cannot be reached`,
  ].filter(Boolean);
}

export function drawControls(status, settings) {
  const { metric, methods, windows } = status;
  const fields = byId("board").elements;
  const starts = windows.map(({ start }) => [start, timeText(start, metric.timezone)]).reverse();
  const closed = windows.some((window) => window.closed) ? [["closed", "last closed"]] : [];
  const deltas = [...new Set([...DELTAS, String(metric.delta), settings.delta])];
  byId("window-field").hidden = byId("range-field").hidden = !metric.window;
  for (const name of ["baseline", "sort", "search"]) byId(`${name}-field`).hidden = !metric.key.length;
  const ranges = settings.ranges.map(([name, windows]) => [name, name === "all" ? `all ${count(windows)} windows` : `last ${spanText(name * 6e4)}`]);
  setOptions(fields.range, ranges, settings.range);
  setOptions(fields.window, [["latest", "latest"], ...closed, ...starts], settings.windowChoice);
  byId("stat-field").hidden = !(metric.stat?.length > 1);
  setOptions(fields.stat, (metric.stat ?? []).map((name) => [name, name]), settings.stat);
  setOptions(fields.method, methods.map((m) => [m.name, m.name, m.summary]), settings.method);
  setOptions(
    fields.delta,
    deltas.sort((a, b) => b - a).map((delta) => [delta, confidenceText(Number(delta))]),
    settings.delta,
  );
  const typed = { ...settings, threshold: chosen.threshold };
  for (const name of ["simultaneous", "sort", "threshold", "search"]) {
    if (fields[name] !== document.activeElement) fields[name].value = typed[name] ?? "";
  }
  fields.threshold.placeholder = settings.saved === undefined ? "none" : plain(settings.saved);
  showText("simulated", status.simulation?.note ?? "");
  const tallies = Object.entries(TALLIES).filter(([name]) => status.tally[name]);
  const counts = tallies.map(([name, text]) => `${count(status.tally[name])} ${text}`);
  setText("tally", [...counts, ...sourceNotes(status.kafka)].join(" · "));
  showText("source", SOURCE_TROUBLE[status.kafka?.state] ?? "");
}

export function drawKeyChoices(rows, metric, baseline) {
  const keys = new Map(rows.map(({ key }) => [`=${keyParameter(key, metric.key)}`, keyText(key, metric.key).slice(0, 60)]));
  if (baseline !== undefined && !keys.has(`=${baseline}`)) keys.set(`=${baseline}`, baseline.slice(0, 60));
  const sorted = [...keys].sort(([, a], [, b]) => a.localeCompare(b, "en", { numeric: true }));
  setOptions(byId("board").elements.baseline, [[NO_BASELINE, "nothing"], ...sorted], baseline === undefined ? NO_BASELINE : `=${baseline}`);
}

export function drawPaging({ rows, total, next }, filtered) {
  const before = cursors.length * PAGE_ROWS;
  const range = `${count(before + 1)} to ${count(before + rows.length)} of ${count(total)}`;
  setText("range", total > rows.length ? range : "");
  showText("nothing", rows.length ? "" : filtered ? "No key matches." : "No key in this window.");
  byId("next").value = next ?? "";
  for (const [id, usable] of [["previous", cursors.length > 0], ["next", next !== null]]) {
    byId(id).hidden = !cursors.length && next === null;
    // Not `disabled`, which would drop the keyboard's focus on the last page.
    byId(id).setAttribute("aria-disabled", !usable);
  }
}

export function drawGuarantee(page, compared, status, settings) {
  const rows = String(settings.simultaneous) === "true" ? "all rows at once" : "each row";
  setText("level", `${confidenceText(Number(settings.delta))} guaranteed for ${rows} · method and confidence`);
  showText("compared", compared?.rows?.length ? `The comparison: ${compared.guarantee}` : "");
  setText("guarantee", page.guarantee);
  setText("watching", watching(page, status, settings));
  showText("notes", [...new Set([...page.notes, ...(compared?.notes ?? [])])].join(" "));
  byId("verdicts").hidden = !page.verdicts;
  for (const button of byId("verdicts").children) {
    button.textContent = `${VERDICTS[button.value]} ${count(page.verdicts?.[button.value] ?? 0)}`;
    button.className = toneOf(button.value, status.metric);
    button.setAttribute("aria-pressed", button.value === settings.verdict);
  }
}

function watching(page, { metric, methods, windows, noisy, on_late }, settings) {
  if (noisy) return "A release never changes, so looking again costs nothing.";
  if (methods.find(({ name }) => name === settings.method).anytime) {
    const same = String(settings.simultaneous) === "true" ? ", until a new key appears" : "";
    return `This survives constant watching${metric.window ? " of one window" : ""}${same}.`;
  }
  if (windows.find(({ start }) => start === page.rows[0]?.window_start)?.closed) {
    return on_late === "count"
      ? "A late event amends this closed window. Each revision, and each new window, is a new look."
      : "This closed window will not change, but each new one is a new look.";
  }
  const remedy = methods.find((method) => method.anytime);
  return `This does not survive constant watching${remedy ? `; the method ${remedy.name} does` : ""}.`;
}
