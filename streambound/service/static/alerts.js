// The alerts that are firing, and a metric's rules and their history.

import { byId, html, setChildren } from "./dom.js";
import * as format from "./format.js";
import { addressOf } from "./state.js";

const [FIRING_SHOWN, CHANGES_SHOWN] = [5, 8];

export const isFiring = (alert) => alert.firing && !alert.backfill;

const whose = (key, metric) => (Object.keys(key).length ? format.keyText(key, metric.key) : "the whole metric");

// What a firing alert has found, and since when, for the card of its key.
export function troubleText({ alert, key, since }, rules, metric) {
  const rule = rules.find((each) => each.alert === alert);
  const from = `since ${format.timeText(since, metric.timezone)} ${metric.timezone}`;
  if (!rule) return `${alert} ${from}`;
  if (rule.silent) return `${Object.keys(key).length ? "this key" : "the metric"} has had no event for over ${rule.silent}; firing ${from}`;
  const side = rule.below === undefined ? "above" : "below";
  const unit = format.unitOf(metric, rule.stat);
  const decimals = String(+(rule[side] * unit.times).toPrecision(12)).split(".")[1]?.length ?? 0;
  return `the ${rule.stat.includes(":") ? `share ${rule.stat.replace(/[_:]/g, " ")}` : rule.stat} has been ${side} ${format.inUnit(rule[side], decimals, unit)} ${from}`;
}

// The firing alert to put on a key's card: its own, or else one of the whole metric.
export function alarmOf(alerts, key, metric) {
  const firing = alerts.filter(isFiring);
  const isWhole = (alert) => !Object.keys(alert.key).length;
  return firing.find((alert) => !isWhole(alert) && format.keyParameter(alert.key, metric.key) === key) ?? firing.find(isWhole);
}

function progressOf(rule, metric) {
  if (rule.weighed_until === undefined) return "";
  const until = rule.weighed_until ? `Weighed up to ${format.timeText(rule.weighed_until, metric.timezone)}` : "Nothing is weighed yet";
  const missed = rule.missed ? `, of which ${format.count(rule.missed)} came too late` : "";
  const rest = rule.unweighed === null ? "" : `; events not weighed: ${format.count(rule.unweighed)}${missed}`;
  return html("span", { class: "progress" }, rule.behind ? html("span", { class: "pill bad" }, "behind") : "", ` ${until}${rest}. `);
}

// Returns how many are firing.
export function drawFiring({ alerts, rules }, metrics) {
  const total = rules.reduce((sum, rule) => sum + rule.firing, 0);
  const shown = alerts.filter((alert) => isFiring(alert) && metrics[alert.metric]).slice(0, FIRING_SHOWN);
  const items = shown.map(({ metric: name, alert, key, since }) => {
    const metric = metrics[name];
    const address = addressOf({ metric: name, ...(Object.keys(key).length && { key: format.keyParameter(key, metric.key) }) });
    const link = html("a", { href: address }, html("b", {}, format.titleOf(name, metric)), " · ", html("bdi", {}, whose(key, metric)), `: ${alert}`);
    const when = html("span", { class: "quiet" }, `since ${format.timeText(since, metric.timezone)} ${metric.timezone}`);
    return html("li", {}, html("span", { class: "pill solid bad" }, "Firing"), link, when);
  });
  if (total > shown.length) items.push(html("li", {}, `and ${format.count(total - shown.length)} more`));
  setChildren(byId("firing"), items);
  byId("firing").hidden = !items.length;
  return total;
}

export function drawRules({ rules, history }, metric) {
  byId("rules").hidden = !rules.length;
  const changes = history.slice(-CHANGES_SHOWN).reverse().map((change) => {
    const state = change.firing ? "fired" : change.forgotten ? "forgotten" : "resolved";
    return html(
      "li",
      {},
      html("span", { class: `pill ${change.firing ? "bad" : "undecided"}` }, state),
      html("span", {}, html("bdi", {}, whose(change.key, metric)), `: ${change.alert}${change.backfill ? " (in history)" : ""}`),
      html("span", { class: "quiet" }, format.timeText(change.at, metric.timezone)),
    );
  });
  setChildren(byId("changes"), changes.length ? changes : [html("li", {}, "None has fired.")]);
  setChildren(byId("promises"), rules.map((rule) => html("li", {}, html("b", {}, `${rule.alert}. `), progressOf(rule, metric), rule.promise)));
}

// The stretches of time in which an alert fired for this key, or for the whole metric.
export function firedSpans(changes, key, columns) {
  const [spans, open] = [[], new Map()];
  for (const change of changes) {
    const whole = !Object.keys(change.key).length;
    if (!whole && format.keyParameter(change.key, columns) !== key) continue;
    const name = `${whole} ${change.alert}`;
    if (change.firing && !open.has(name)) {
      open.set(name, spans.at(spans.push({ alert: change.alert, from: Date.parse(change.at), to: Infinity }) - 1));
    } else if (!change.firing && open.has(name)) {
      open.get(name).to = Date.parse(change.at);
      open.delete(name);
    }
  }
  return spans;
}
