// One key: its intervals over the windows, and the counts behind the one shown.

import { byId, html, line, setText, svg } from "./dom.js";
import { trueMean } from "./forest.js";
import * as format from "./format.js";

const [HEIGHT, LEFT, TOP, BOTTOM] = [190, 40, 8, 166];

export function drawDetail(detail, status, threshold) {
  const panel = byId("detail");
  const opening = panel.hidden || panel.dataset.key !== detail.key;
  panel.hidden = !detail;
  if (!detail) return;
  panel.dataset.key = detail.key;
  const { key, row, history, counts } = detail;
  setText("detail-title", history.length ? format.keyText(history[0].key, status.metric.key) : key);
  setText("detail-summary", row ? summary(row) : "Not in this window.");
  byId("history").hidden = !status.metric.window || !history.length;
  if (!byId("history").hidden) byId("band").replaceChildren(band(history, status, threshold));
  const things = status.metric.unit ? "Subscribers" : "Events";
  setText("counts-title", `${things} in the sample${counts.noisy ? ", with noise added" : ""}`);
  byId("counts").tBodies[0].replaceChildren(...bars(counts));
  // On a narrow screen the panel lies below the table, out of sight.
  if (opening) panel.scrollIntoView({ block: "nearest" });
}

function summary(row) {
  const interval = format.intervalText(row, format.decimalsFor([row]));
  return `${interval}, from ${format.count(row.n)} of ${format.count(row.seen)} seen`;
}

// A step for each window, with gaps left empty: nothing is known between two intervals.
function band(rows, status, threshold) {
  const width = byId("band").clientWidth;
  const zone = status.metric.timezone;
  const marks = [threshold, ...rows.flatMap((row) => [row.low, row.high, trueMean(status, row)])];
  const scale = format.scaleOver(marks.filter(Number.isFinite), 4);
  const y = (value) => BOTTOM - (BOTTOM - TOP) * scale.share(value);
  const ends = rows.map((row) => Date.parse(row.window_end));
  // Sliding windows overlap, so each is drawn over its last stretch only.
  const slide = Math.min(...ends.slice(1).map((end, index) => end - ends[index]));
  const starts = rows.map((row, index) =>
    Math.max(Date.parse(row.window_start), status.metric.slide ? ends[index] - slide : -Infinity),
  );
  const [first, last] = [starts[0], ends.at(-1)];
  const x = (time) => LEFT + ((width - LEFT) * (time - first)) / (last - first);
  const open = new Set(status.windows.filter((w) => !w.closed).map((w) => w.start));

  const chart = svg("svg", {
    height: HEIGHT,
    role: "img",
    "aria-label": `Intervals of ${rows.length} windows; the newest is ${summary(rows.at(-1))}`,
  });
  for (const tick of scale.ticks) {
    const label = { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" };
    chart.append(line("grid", LEFT, y(tick), width, y(tick)), svg("text", label, format.plain(tick)));
  }
  rows.forEach((row, index) => {
    const [from, to] = [x(starts[index]), x(ends[index])];
    const box = { x: from, y: y(row.high), width: to - from, height: y(row.low) - y(row.high) };
    const step = svg(
      "g",
      { class: row.verdict ?? "" },
      svg("title", {}, `${format.windowText(row.window_start, row.window_end, zone)}\n${summary(row)}`),
      svg("rect", { class: open.has(row.window_start) ? "step open" : "step", ...box }),
      line("level", from, y(format.middle(row)), to, y(format.middle(row))),
    );
    const truth = trueMean(status, row);
    if (truth !== undefined) {
      step.append(svg("circle", { class: "truth", cx: (from + to) / 2, cy: y(truth), r: 1 }));
    }
    chart.append(step);
  });
  if (threshold !== undefined) chart.append(line("threshold", LEFT, y(threshold), width, y(threshold)));
  const date = last - first > 12 * 3600e3;
  for (const [time, anchor] of [[first, "start"], [last, "end"]]) {
    const label = { x: x(time), y: HEIGHT - 6, "text-anchor": anchor };
    chart.append(svg("text", label, format.timeText(time, zone, { date })));
  }
  return chart;
}

function bars({ categories, counts, noisy }) {
  const most = Math.max(...counts, 1);
  const total = counts.reduce((sum, count) => sum + count, 0);
  return categories.map(({ low, high, labels }, index) => {
    const value = low === high ? format.plain(low) : `${format.plain(low)} to ${format.plain(high)}`;
    const width = `${(100 * Math.max(counts[index], 0)) / most}%`;
    const bar = svg("rect", { class: "bar", width, height: 12, rx: 2 });
    const share = noisy || !total ? "" : `${((100 * counts[index]) / total).toFixed(1)}%`;
    return html(
      "tr",
      {},
      html("th", { scope: "row" }, labels.length ? `${labels.join(", ")} = ${value}` : value),
      html("td", {}, svg("svg", { height: 12, "aria-hidden": true }, bar)),
      html("td", { class: "number" }, format.count(counts[index])),
      html("td", { class: "number quiet" }, share),
    );
  });
}
