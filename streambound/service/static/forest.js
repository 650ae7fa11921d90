// The forest plot: a table with one interval drawn in each row.

import { byId, html, line, setText, svg } from "./dom.js";
import * as format from "./format.js";

const HEIGHT = 38;
const MIDDLE = HEIGHT / 2;

export function trueMean(status, row) {
  return status.simulation?.true_means[row.window_start ?? ""]?.[format.keyParameter(row.key, status.metric.key)];
}

export function drawForest(rows, status, threshold, chosenKey) {
  const table = byId("forest");
  table.hidden = !rows.length;
  table.classList.toggle("judged", threshold !== undefined);
  drawHeadings(rows[0], status);
  if (!rows.length) return table.tBodies[0].replaceChildren();

  const marks = [threshold, ...rows.flatMap((row) => [row.low, row.high, trueMean(status, row)])];
  const scale = format.scaleOver(marks.filter(Number.isFinite));
  const x = (value) => `${100 * scale.share(value)}%`;
  const labels = scale.ticks.map((tick) =>
    svg("text", { x: x(tick), y: 16, "text-anchor": "middle" }, format.plain(tick)),
  );
  byId("axis").replaceChildren(svg("svg", { height: 24, "aria-hidden": true }, ...labels));

  const decimals = format.decimalsFor(rows);
  lineUp(table.tBodies[0], rows, status.metric.key).forEach((element, index) => {
    const row = rows[index];
    const [, plot, mean, interval, size, verdict] = element.cells;
    element.className = row.verdict ?? "";
    element.classList.toggle("chosen", element.dataset.key === chosenKey);
    element.querySelector("button").setAttribute("aria-expanded", element.dataset.key === chosenKey);
    plot.replaceChildren(drawInterval(row, x, scale.ticks, threshold, trueMean(status, row)));
    mean.textContent = format.middle(row).toFixed(decimals);
    interval.textContent = format.intervalText(row, decimals);
    size.textContent = format.count(row.n);
    size.title = `a sample of ${format.count(row.n)}, from ${format.count(row.seen)} seen`;
    verdict.textContent = format.VERDICTS[row.verdict] ?? "";
  });
}

function drawHeadings(row, { metric, windows, simulation, noisy }) {
  const figure = metric.unit
    ? `${metric.aggregate} ${metric.value ? `of ${metric.value} ` : ""}per ${metric.unit}`
    : metric.value;
  const stat = row?.stat ?? "Mean";
  setText("mean-heading", row?.stat ? "Estimate" : "Mean");
  setText("title", `${stat} ${row?.stat ? "of " : ""}${figure}${metric.key.length ? ` by ${metric.key.join(" and ")}` : ""}`);
  setText("key-heading", metric.key.join(" · "));
  const window = windows.find(({ start }) => start === row?.window_start);
  const span = window && format.windowText(window.start, window.end, metric.timezone);
  const amended = row?.amended ? `, amended (revision ${format.count(row.revision)})` : "";
  setText("subtitle", window ? `${span}, ${window.closed ? "closed" : "still open"}${amended}` : "");
  const point = `● ${noisy ? "noisy" : "sample"} ${stat.toLowerCase()}`;
  setText("legend", row ? point + (simulation ? "\u2003◇ true mean" : "") : "");
}

// A key keeps its element from one refresh to the next, and with it the keyboard's focus.
function lineUp(body, rows, columns) {
  const focused = document.activeElement;
  const old = new Map([...body.rows].map((element) => [element.dataset.key, element]));
  const elements = rows.map(({ key }) => old.get(format.keyParameter(key, columns)) ?? newRow(key, columns));
  if (elements.length !== old.size || elements.some((element, at) => element !== body.rows[at])) {
    body.replaceChildren(...elements);
    if (body.contains(focused)) focused.focus({ preventScroll: true });
  }
  return elements;
}

function newRow(key, columns) {
  const text = format.keyText(key, columns);
  const button = html("button", { type: "button", title: text }, html("bdi", {}, text));
  const kinds = ["plot", "number mean", "number interval", "number size", "verdict"];
  return html(
    "tr",
    { "data-key": format.keyParameter(key, columns) },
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
