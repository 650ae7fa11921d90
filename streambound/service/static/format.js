// Numbers, keys and times as text, and the scales of the charts.

export const VERDICTS = { above: "▲ above", below: "▼ below", undecided: "○ undecided" };

export const count = (number) => number.toLocaleString("en-US");
export const plain = (number) => String(Number(number.toPrecision(12)));

// A subtotal's key has fewer parts than the metric has `columns`.
export function keyText(key, columns) {
  const parts = columns.map((column) => (Object.hasOwn(key, column) ? (key[column] ?? "(blank)") : "(all)"));
  return Object.keys(key).length ? parts.join(" · ") : "all events";
}

// As the API's `key` parameter wants it.
export function keyParameter(key, columns) {
  const parts = Object.values(key);
  return columns.length > 1 || parts.length < columns.length ? JSON.stringify(key) : (parts[0] ?? "");
}

export const middle = (row) => row.estimate ?? row.mean;

// Enough decimals to tell an interval's ends apart, and never fewer than its scale needs.
export function decimalsFor(rows) {
  const widths = rows.map((row) => row.high - row.low).filter((width) => width > 0);
  const scale = Math.max(...rows.map((row) => Math.max(Math.abs(row.low), Math.abs(row.high))));
  const finest = Math.min(...widths, (scale || 1) / 10);
  return Math.min(12, Math.max(0, 1 - Math.floor(Math.log10(finest))));
}

// Ends are rounded outwards: a printed interval must not be narrower than the true one.
export function intervalText({ low, high }, decimals) {
  const outwards = (end, sign) => {
    const nearest = Number(end.toFixed(decimals));
    return ((nearest - end) * sign < 0 ? nearest + sign * 10 ** -decimals : nearest).toFixed(decimals);
  };
  return `${outwards(low, -1)} to ${outwards(high, 1)}`;
}

export function confidenceText(delta) {
  return delta < 1e-9 ? `1 − ${delta}` : `${plain(100 - 100 * delta)}%`;
}

// In the metric's own time zone, since that is where its days begin.
export function timeText(time, zone, { date = true } = {}) {
  const text = new Date(time).toLocaleString("sv-SE", { timeZone: zone });
  return date ? text.replace(" 00:00:00", "") : text.slice(-8);
}

export function windowText(start, end, zone) {
  const [from, to] = [timeText(start, zone), timeText(end, zone)];
  const sameDay = from.slice(0, 10) === to.slice(0, 10);
  return `${from} to ${sameDay ? timeText(end, zone, { date: false }) : to} ${zone}`;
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
