// The counts behind one key's interval.

import { byId, html, setText, svg } from "./dom.js";
import * as format from "./format.js";

export function drawCounts(counts, metric, label) {
  const whose = metric.key.length ? ` · ${label}` : "";
  setText("counts-title", `The sample${whose}${counts.noisy ? ", with noise added" : ""}`);
  if (metric.aggregate === "churn") counts.categories.forEach((each) => (each.labels = [each.low ? "left" : "stayed"]));
  byId("counts").tBodies[0].replaceChildren(...bars(counts));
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
