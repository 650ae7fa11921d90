// A key's intervals over time: a step for each window. Gaps stay empty, as nothing is known there.

import { firedSpans } from "./alerts.js";
import { line, svg } from "./dom.js";
import * as format from "./format.js";

export function drawBand(place, { key, history: rows }, status, { threshold, changes, small }) {
  place.hidden = !rows.length && !small;
  if (!rows.length) return place.replaceChildren();
  const { metric } = status;
  const [width, height, zone] = [place.clientWidth, place.clientHeight, metric.timezone];
  const unit = format.unitOf(metric, rows[0].stat);
  const open = new Set(status.windows.filter((w) => !w.closed).map((w) => w.start));
  const unfinished = (row) => row.partial || open.has(row.window_start);
  // A window that has only just begun is so wide that it would flatten all the rest.
  const settled = rows.filter((row) => !unfinished(row));
  const marks = (settled.length ? settled : rows).flatMap((row) => [row.low, row.high]);
  const scale = format.scaleOver([threshold, ...marks].filter(Number.isFinite), small ? 2 : 4);
  const labels = format.tickTexts(scale.ticks, unit);
  const [left, top, bottom] = [10 + 6.5 * Math.max(...labels.map((text) => text.length)), 10, height - 22];
  const y = (value) => bottom - (bottom - top) * Math.min(1, Math.max(0, scale.share(value)));
  const ends = rows.map((row) => Date.parse(row.window_end));
  // Sliding windows overlap, so each is drawn over its last stretch only.
  const slide = Math.min(...ends.slice(1).map((end, index) => end - ends[index]));
  const starts = rows.map((row, index) => Math.max(Date.parse(row.window_start), metric.slide ? ends[index] - slide : -Infinity));
  const [first, last] = [starts[0], ends.at(-1)];
  const x = (time) => left + ((width - left) * (Math.min(last, Math.max(first, time)) - first)) / (last - first);
  const text = (row) => format.intervalText(row, format.decimalsFor([row], unit), unit);

  const label = `Intervals of ${rows.length} windows; the newest is ${text(rows.at(-1))}`;
  const chart = svg("svg", { height, role: "img", "aria-label": label });
  scale.ticks.forEach((tick, index) => {
    const at = { x: left - 6, y: y(tick) + 4, "text-anchor": "end" };
    chart.append(line("grid", left, y(tick), width, y(tick)), svg("text", at, labels[index]));
  });
  for (const { alert, from, to } of firedSpans(changes, key, metric.key)) {
    if (to <= first || from > last) continue;
    const box = { class: "fired", x: x(from), y: top, width: Math.max(1, x(to) - x(from)), height: bottom - top };
    chart.append(svg("rect", box, svg("title", {}, `${alert} fired at ${format.timeText(from, zone)}`)));
    chart.append(line("alarm", x(from), top, x(from), bottom));
    const nearEnd = x(from) > width - 90;
    const at = { class: "alarm-name", x: x(from) + (nearEnd ? -5 : 5), y: top + 12, "text-anchor": nearEnd ? "end" : "start" };
    if (!small && (to === Infinity || x(to) - x(from) > 60)) chart.append(svg("text", at, alert.slice(0, 24)));
  }
  rows.forEach((row, index) => {
    const [from, to] = [x(starts[index]), x(ends[index])];
    const box = { x: from, y: y(row.high), width: to - from, height: y(row.low) - y(row.high) };
    const step = svg(
      "g",
      { class: [row.verdict && format.toneOf(row.verdict, metric) === "bad" && "bad", unfinished(row) && "open"].filter(Boolean).join(" ") },
      svg("title", {}, `${format.windowText(row.window_start, row.window_end, zone)}${row.partial ? ", partial" : ""}\n${text(row)}, from a sample of ${format.count(row.n)}`),
      svg("rect", { class: "step", ...box }),
    );
    const level = y(format.middle(row));
    const offChart = Math.abs(scale.share(format.middle(row)) - 0.5) > 0.5;
    if (!offChart) step.append(line("level", from, level, to, level));
    const truth = small ? undefined : format.trueMean(status, row);
    if (truth !== undefined) step.append(svg("circle", { class: "truth", cx: (from + to) / 2, cy: y(truth), r: 0.8 }));
    chart.append(step);
  });
  if (threshold !== undefined) chart.append(line("threshold", left, y(threshold), width, y(threshold)));
  const seconds = ends.some((end) => end % 6e4);
  const count = small ? 1 : Math.max(1, Math.min(rows.length, Math.floor((width - left) / 190)));
  for (let tick = 0; tick <= count; tick++) {
    const time = tick === count ? last : starts[Math.round((tick * rows.length) / count)];
    const at = { x: x(time), y: height - 5, "text-anchor": tick === count ? "end" : tick ? "middle" : "start" };
    chart.append(svg("text", at, format.timeText(time, zone, { date: last - first > 12 * 3600e3, seconds })));
  }
  place.replaceChildren(chart);
}
