// The big number, its interval, and its change or what its alert has found.

import { html, setText } from "./dom.js";
import * as format from "./format.js";

export function drawHeadline({ value, interval, change, level }, { row, change: diff }, status, trouble) {
  const { metric } = status;
  const unit = format.unitOf(metric, row?.stat);
  const decimals = row && format.decimalsFor([row], unit);
  setText(value, row ? format.inUnit(format.middle(row), decimals, unit) : "–");
  setText(interval, row ? format.intervalText(row, decimals, unit) : "not in this window");
  const looks = status.noisy ? "private" : row?.method === "anytime" ? "safe to watch" : "for one look";
  setText(level, row ? `${format.confidenceText(row.delta)} guaranteed, ${looks} · ${metric.privacy === "person" ? "about " : ""}${format.count(row.n)} ${metric.unit ? `${format.nounOf(metric)}s` : "events"}` : "The guarantee");
  if (trouble) return change.replaceChildren(html("span", { class: "pill solid bad" }, "Firing"), " ", html("span", {}, trouble));
  if (!diff || diff.estimate === null) return change.replaceChildren();
  if (diff.partial) return change.replaceChildren(html("span", { class: "quiet" }, "not compared with the window before, as one of them is partial"));
  const other = metric.window ? "the window before" : format.keyText(diff.baseline, metric.key);
  const decided = diff.verdict !== "undecided";
  const words = decided ? `${diff.words} than ${other}` : `no clear change from ${other}`;
  const mark = html("span", { class: `pill ${format.toneOf(diff.verdict, metric)}` }, format.changeText(diff, decimals, unit));
  change.replaceChildren(mark, " ", html("span", { title: diff.words }, words.replace(/^(\w+) (by .*) (than .*)$/, "$1 $3, $2")));
}
