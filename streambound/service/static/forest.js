// The forest plot: a table with one interval drawn in each row.

import { byId, html, line, lineUp, setText, svg } from "./dom.js";
import * as format from "./format.js";

const HEIGHT = 38;
const MIDDLE = HEIGHT / 2;
const FIGURES = { count: "number of events", sum: "total", max: "highest", last: "latest", mean: "average", current: "current" };

export function drawForest(rows, status, { threshold, key: shownKey, baseline, compared }) {
  const [table, { metric }] = [byId("forest"), status];
  const unit = format.unitOf(metric, rows[0]?.stat);
  table.hidden = !rows.length;
  table.classList.toggle("judged", threshold !== undefined);
  table.classList.toggle("compared", Boolean(compared?.rows?.length));
  drawHeadings(rows[0], status);
  if (!rows.length) return table.tBodies[0].replaceChildren();
  if (threshold !== undefined) setText("verdict-heading", `Against ${format.tickText(threshold, unit)}`);
  const differences = new Map(compared?.rows?.map((row) => [format.keyParameter(row.key, metric.key), row]));
  if (differences.size) setText("against-heading", `Against ${format.keyText(compared.rows[0].baseline, metric.key)}`);

  const marks = [threshold, ...rows.flatMap((row) => [row.low, row.high, format.trueMean(status, row)])];
  const scale = format.scaleOver(marks.filter(Number.isFinite), 4);
  const x = (value) => `${100 * scale.share(value)}%`;
  const labels = format.tickTexts(scale.ticks, unit).map((text, at) =>
    svg("text", { x: x(scale.ticks[at]), y: 16, "text-anchor": "middle" }, text),
  );
  byId("axis").replaceChildren(svg("svg", { height: 24, "aria-hidden": true }, ...labels));

  const decimals = format.decimalsFor(rows, unit);
  const keys = rows.map((row) => format.keyParameter(row.key, metric.key));
  lineUp(table.tBodies[0], keys, (at) => newRow(rows[at].key, metric.key)).forEach((element, index) => {
    const [row, difference] = [rows[index], differences.get(keys[index])];
    const [, plot, mean, interval, size, verdict, against] = element.cells;
    element.className = row.verdict ? format.toneOf(row.verdict, metric) : "";
    element.classList.toggle("chosen", keys[index] === shownKey);
    element.querySelector("button").setAttribute("aria-pressed", keys[index] === shownKey);
    plot.replaceChildren(drawInterval(row, x, scale.ticks, threshold, format.trueMean(status, row)));
    mean.textContent = format.inUnit(format.middle(row), decimals, { ...unit, after: "" });
    interval.textContent = format.intervalText(row, decimals, unit);
    size.textContent = format.count(row.n);
    size.title = row.epsilon_spent ? "people, with noise added" : `a sample of ${format.count(row.n)}, from ${format.count(row.seen)} seen`;
    verdict.textContent = format.VERDICTS[row.verdict] ?? "";
    against.className = `against ${format.toneOf(difference?.verdict ?? "undecided", metric)}`;
    against.textContent = difference?.words ?? (keys[index] === baseline ? "the baseline" : "");
  });
}

// For a card whose metric has no windows.
export function drawBars(place, rows, metric) {
  if (!rows.length) return place.replaceChildren();
  const unit = format.unitOf(metric, rows[0].stat);
  const scale = format.scaleOver(rows.flatMap((row) => [row.low, row.high]), 8);
  const bars = rows.map((row) =>
    html(
      "div",
      { class: "key-bar" },
      html("bdi", {}, format.keyText(row.key, metric.key)),
      drawInterval(row, (value) => `${100 * scale.share(value)}%`, []),
      html("span", { class: "number quiet" }, format.intervalText(row, format.decimalsFor(rows, unit), unit)),
    ),
  );
  place.replaceChildren(...bars);
}

function drawHeadings(row, { metric, windows, simulation, noisy }) {
  const column = metric.value ? ` “${metric.value}”` : "";
  const figure = metric.aggregate === "churn" ? "leaving" : metric.unit ? `each ${format.nounOf(metric)}'s ${FIGURES[metric.aggregate]}${column}` : `the value in${column}`;
  const stat = row?.stat ?? "mean";
  setText("mean-heading", row?.stat ? "Estimate" : "Mean");
  setText("keys-title", metric.key.length ? `By ${metric.key.join(" and ")}` : "All together");
  setText("key-heading", metric.key.join(" · "));
  const window = windows.find(({ start }) => start === row?.window_start);
  const span = window && format.windowText(window.start, window.end, metric.timezone);
  const amended = row?.amended ? `, amended (revision ${format.count(row.revision)})` : "";
  const stale = format.staleText(windows);
  setText("subtitle", window ? `${span}, ${window.closed ? "closed" : "still open"}${row.partial ? ", partial" : ""}${amended}${stale && `; ${stale}`}` : "");
  const point = `● ${noisy ? "noisy" : "sample"} ${figure === "leaving" ? "share who left" : `${stat} of ${figure}`}`;
  setText("legend", row ? point + (simulation ? "\u2003◇ true mean" : "") : "");
}

function newRow(key, columns) {
  const text = format.keyText(key, columns);
  const button = html("button", { type: "button", title: text }, html("bdi", {}, text));
  const kinds = ["plot", "number mean", "number interval", "number size", "verdict", "against"];
  return html(
    "tr",
    {},
    html("th", { scope: "row", class: "key" }, button),
    ...kinds.map((kind) => html("td", { class: kind })),
  );
}

function drawInterval(row, x, ticks, threshold, truth) {
  const plot = svg(
    "svg",
    { height: HEIGHT, "aria-hidden": true },
    ...ticks.map((tick) => line("grid", x(tick), 0, x(tick), HEIGHT)),
    line("span", x(row.low), MIDDLE, x(row.high), MIDDLE),
    ...[row.low, row.high].map((end) => line("end", x(end), MIDDLE - 6, x(end), MIDDLE + 6)),
    svg("circle", { class: "point", cx: x(format.middle(row)), cy: MIDDLE, r: 5 }),
  );
  if (threshold !== undefined) plot.append(line("threshold", x(threshold), 0, x(threshold), HEIGHT));
  if (truth !== undefined) {
    const diamond = svg("path", { class: "truth", d: "M0-3.5 3.5 0 0 3.5-3.5 0z" });
    plot.append(svg("svg", { x: x(truth), y: MIDDLE - 12 }, diamond));
  }
  return plot;
}
