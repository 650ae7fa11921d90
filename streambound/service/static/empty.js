// What to do next when there is nothing to show: a command that can be pasted as it is.

import { hasToken } from "./api.js";
import { byId, setText } from "./dom.js";
import { nounOf } from "./format.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function curl(method, path, body) {
  const address = quoted(new URL(`v1/metrics/${path}`, location.href).href);
  const token = hasToken() ? ['-H "Authorization: Bearer $STREAMBOUND_WRITE_TOKEN"'] : [];
  const data = `-d ${quoted(JSON.stringify(body))}`;
  return [`curl -X ${method} ${address}`, ...token, data].join(" \\\n  ");
}

function show(title, text, command) {
  setText("empty-title", title);
  setText("empty-text", text);
  setText("command", command);
  byId("copy").hidden = !navigator.clipboard;
}

export function drawNoMetrics() {
  const metric = { key: ["plan"], value: "stars", values: "1..5", size: "exact" };
  const events = [["pro", 5], ["pro", 4], ["free", 3]].map(([plan, stars]) => ({ plan, stars }));
  show(
    "No metrics yet",
    "Declare one and send it a few events. This page will notice.",
    `${curl("PUT", "ratings", metric)}\n${curl("POST", "ratings/events", events)}`,
  );
}

export function drawNoEvents(name, { metric, categories }) {
  const [{ low, labels }] = categories;
  const event = Object.fromEntries(metric.key.map((column) => [column, "example"]));
  if (metric.unit) event[metric.unit] = `${nounOf(metric)}-1`;
  if (metric.count) event[metric.count] = 1;
  if (metric.successes) event[metric.successes] = 1;
  if (metric.value) event[metric.value] = labels[0] ?? low;
  // To the minute, so that the command holds still while it is being copied.
  if (metric.time) event[metric.time] = `${new Date().toISOString().slice(0, 16)}:59Z`;
  const format = metric.time_format ? ` Write the time as ${metric.time_format}.` : "";
  const where = metric.where ? ` Add fields so that it has ${metric.where.join(" and ")}.` : "";
  show(
    metric.epsilon ? "Nothing released yet" : "No events to show",
    (metric.epsilon
      ? "This metric is private: a window appears once it has closed. Events are sent like this."
      : "Send one like this, and it will appear here.") + format + where,
    curl("POST", `${name}/events`, event),
  );
}
