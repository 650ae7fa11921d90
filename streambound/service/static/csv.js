// Writing CSV that is safe to open in a spreadsheet.

const FORMULA = /^[\s\u0085\u001c-\u001f]*[=+\-@\uff1d\uff0b\uff0d\uff20]/;
const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?$/;

// As on the command line, an apostrophe goes before text that looks like a formula.
function cell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = FORMULA.test(value) && !NUMBER.test(value) ? `'${value}` : value;
  // Some spreadsheets split at semicolons or tabs, and would find a formula after one.
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// The byte-order mark tells Excel that this is UTF-8.
export const csvText = (lines) => `\ufeff${lines.map((cells) => `${cells.map(cell).join(",")}\r\n`).join("")}`;
