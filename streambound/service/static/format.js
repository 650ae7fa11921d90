// Numbers, keys and times as text, and the scales of the charts.

export const VERDICTS = { above: "▲ above", below: "▼ below", undecided: "○ undecided" };

export const count = (number) => number.toLocaleString("en-US");
export const plain = (number) => String(Number(number.toPrecision(12)));

// A subtotal's key has fewer parts than the metric has `columns`.
export function keyText(key, columns) {
  const parts = columns.map((column) => (Object.hasOwn(key, column) ? (key[column] ?? "(blank)") : "(all)"));
  return Object.keys(key).length ? parts.join(" · ") : "all";
}

// As the API's `key` parameter wants it.
export function keyParameter(key, columns) {
  const parts = Object.values(key);
  return columns.length > 1 || parts.length < columns.length ? JSON.stringify(key) : (parts[0] ?? "");
}

export const middle = (row) => row.estimate ?? row.mean;

export const titleOf = (name, metric) => metric.title ?? name;

// Each of these has a plural in "s".
const NOUNS = ["account", "buyer", "client", "customer", "device", "donor", "driver", "employee", "member", "patient", "player", "session", "student", "team", "tenant", "user", "visitor"];

// What one subscriber is called, if their column's name says so: "customer" for customer_id.
export function nounOf({ unit }) {
  const last = unit.toLowerCase().replace(/[_ ]?(uu)?id$/, "").split(/[^a-z]/).at(-1);
  return NOUNS.find((noun) => last === noun || last === `${noun}s`) ?? "subscriber";
}

export const trueMean = (status, row) =>
  status.simulation?.true_means[row.window_start ?? ""]?.[keyParameter(row.key, status.metric.key)];

export function savedThreshold(rules, stat = "mean") {
  const rule = rules.find((each) => each.stat === stat);
  return rule?.below ?? rule?.above;
}

// Without `better` or an alert to go by, neither way is called good.
export function toneOf(verdict, metric) {
  if (verdict === "undecided") return verdict;
  const rule = metric.alerts?.find((each) => !each.silent);
  const better = metric.better ?? (rule && ("below" in rule ? "higher" : "lower"));
  return !better ? "neutral" : (better === "higher") === ["above", "higher"].includes(verdict) ? "good" : "bad";
}

// How many times a number is shown, and what goes around it.
export function unitOf({ display }, stat = "") {
  if (display === "percent" || stat.includes(":")) return { times: 100, each: "%", change: " points" };
  if (!/^[A-Z]{3}$/.test(display)) return { times: 1, after: display && ` ${display}` };
  const parts = new Intl.NumberFormat("en-US", { style: "currency", currency: display }).formatToParts(1);
  const sign = parts[0].value;
  return { times: 1, before: sign === display ? `${sign}\u00a0` : sign, least: 2 };
}

// Enough decimals to tell an interval's ends apart, and never fewer than its scale needs.
export function decimalsFor(rows, { times, least = 0 }) {
  const widths = rows.map((row) => row.high - row.low).filter((width) => width > 0);
  const scale = Math.max(...rows.map((row) => Math.max(Math.abs(row.low), Math.abs(row.high))));
  const finest = times * Math.min(...widths, (scale || 1) / 10);
  return Math.min(12, Math.max(least, 1 - Math.floor(Math.log10(finest))));
}

function written(number, decimals, { before = "", each = "" }) {
  const digits = Math.abs(number).toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals ?? 12 });
  return `${number < 0 && /[1-9]/.test(digits) ? "-" : ""}${before}${digits}${each}`;
}

export const inUnit = (number, decimals, unit) => written(number * unit.times, decimals, unit) + (unit.after ?? "");
export const tickText = (number, unit) => written(Number(plain(number * unit.times)), undefined, unit);

export function tickTexts(ticks, unit) {
  const step = unit.times * (ticks[1] - ticks[0]);
  const decimals = Math.min(12, Math.max(0, -Math.floor(Math.log10(step * 1.01))));
  return ticks.map((tick) => written(tick * unit.times, decimals && Math.max(decimals, unit.least ?? 0), unit));
}

export function changeText({ estimate, verdict }, decimals, unit) {
  const mark = { higher: "▲ ", lower: "▼ " }[verdict] ?? (estimate < 0 ? "−" : "+");
  return mark + written(Math.abs(estimate) * unit.times, decimals, { before: unit.before, each: unit.change });
}

// Ends are rounded outwards: a printed interval must not be narrower than the true one.
export function intervalText({ low, high }, decimals, unit) {
  const outwards = (end, sign) => {
    const nearest = Number(end.toFixed(decimals));
    return written((nearest - end) * sign < 0 ? nearest + sign * 10 ** -decimals : nearest, decimals, unit);
  };
  return `${outwards(low * unit.times, -1)} to ${outwards(high * unit.times, 1)}`;
}

export function spanText(milliseconds) {
  const units = [["year", 365 * 864e5], ["day", 864e5], ["hour", 36e5], ["minute", 6e4], ["second", 1e3]];
  const [name, size] = units.find(([, each]) => milliseconds >= each) ?? units.at(-1);
  const number = Math.floor(milliseconds / size);
  return `${number} ${name}${number === 1 ? "" : "s"}`;
}

// A stream that has died must not pass for a healthy one.
export function staleText(windows) {
  if (!windows.length) return "";
  const [start, end] = [windows.at(-1).start, windows.at(-1).end].map(Date.parse);
  return Date.now() - end > Math.max(2 * (end - start), 3e5) ? `nothing newer than ${spanText(Date.now() - end)} ago` : "";
}

export function confidenceText(delta) {
  return delta < 1e-9 ? `1 − ${delta}` : `${plain(100 - 100 * delta)}%`;
}

// In the metric's own time zone, since that is where its days begin.
export function timeText(time, zone, { date = true, seconds = false } = {}) {
  const text = new Date(time).toLocaleString("sv-SE", { timeZone: zone });
  const shown = date ? text.replace(" 00:00:00", "") : text.slice(-8);
  return seconds ? shown : shown.replace(/(\d\d:\d\d):00$/, "$1");
}

export function windowText(start, end, zone) {
  const seconds = [start, end].some((time) => Date.parse(time) % 6e4);
  const [from, to] = [timeText(start, zone, { seconds }), timeText(end, zone, { seconds })];
  const sameDay = from.slice(0, 10) === to.slice(0, 10);
  return `${from} to ${sameDay ? timeText(end, zone, { date: false, seconds }) : to} ${zone}`;
}

// Round ticks around the values, and the share of the way along at which a value lies.
export function scaleOver(values, wanted = 5) {
  let [least, most] = [Math.min(...values), Math.max(...values)];
  if (most - least <= Math.abs(most) * 1e-9) {
    const margin = Math.abs(most) / 10 || 1;
    [least, most] = [least - margin, most + margin];
  }
  const rough = (most - least) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.75);
  const [first, last] = [Math.floor(least / step), Math.ceil(most / step)];
  return {
    ticks: Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step),
    share: (value) => (value / step - first) / (last - first),
  };
}
