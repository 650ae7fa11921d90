// The table as a CSV file: every row that matches, and not only the page that is shown.

import { ConnectionLost, get } from "./api.js";
import { csvText } from "./csv.js";
import { byId, html, showText } from "./dom.js";
import { count, keyText } from "./format.js";

const COMPARED = { difference: "estimate", difference_low: "low", difference_high: "high", answer: "words" };

let offered;
let busy = false;

// `table` has the metric's `name`, its key `columns`, and the parameters of `bounds` and `diff`.
export function offerDownload(table) {
  if (!busy && JSON.stringify(table) !== JSON.stringify(offered)) showText("downloaded", "");
  offered = table;
  byId("download").hidden = !table;
}

export async function download() {
  if (busy) return;
  busy = true;
  const { name, columns, bounds, diff } = offered;
  showText("downloaded", "Fetching every row…");
  try {
    const rows = await allRows(`metrics/${name}/bounds`, bounds);
    const differences = diff && (await allRows(`metrics/${name}/diff`, diff));
    save(`${name}.csv`, csvText(linesOf(rows, differences, columns)));
    showText("downloaded", `${name}.csv has every matching row: ${count(rows.length)}, in key order.`);
  } catch (error) {
    const reason = error instanceof ConnectionLost ? "the service cannot be reached" : error.message;
    showText("downloaded", `Nothing was downloaded: ${reason}.`);
  }
  busy = false;
}

// In any other order, a row could move between pages as events arrive.
async function allRows(path, parameters) {
  const pages = [];
  let cursor;
  do {
    const page = await get(path, { ...parameters, sort: "key", cursor }, new AbortController().signal);
    pages.push(page.rows);
    cursor = page.next;
  } while (cursor);
  return pages.flat();
}

function linesOf(rows, differences, columns) {
  const fields = Object.keys(rows[0] ?? {}).filter((name) => name !== "key");
  // A subtotal's empty cells would otherwise read as a blank key.
  const hasTotals = !fields.includes("level") && rows.some(({ key }) => Object.keys(key).length < columns.length);
  const titles = [...(hasTotals ? ["level"] : []), ...fields, ...(differences ? ["baseline", ...Object.keys(COMPARED)] : [])];
  const byKey = new Map(differences?.map((row) => [JSON.stringify(row.key), row]));
  const lines = rows.map((row) => {
    const against = byKey.get(JSON.stringify(row.key));
    return [
      ...columns.map((name) => (Object.hasOwn(row.key, name) ? row.key[name] : null)),
      ...(hasTotals ? [Object.keys(row.key).length] : []),
      ...fields.map((name) => row[name]),
      ...(differences ? [against && keyText(against.baseline, columns), ...Object.values(COMPARED).map((name) => against?.[name])] : []),
    ];
  });
  return [[...columns.map((name) => (titles.includes(name) ? `key.${name}` : name)), ...titles], ...lines];
}

function save(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  html("a", { href, download: name }).click();
  // The browser reads the address after the click has returned.
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
