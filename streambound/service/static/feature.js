// One key of a metric, as a card or the head of a page shows it: now, before, and over time.

import { keyParameter } from "./format.js";
import { Refusal } from "./api.js";

const USUAL_BASELINES = /^(control|baseline)$/i;

export const usualBaseline = (rows, { key }) =>
  key.length === 1 ? rows.map((row) => row.key[key[0]]).find((text) => USUAL_BASELINES.test(text)) : undefined;

// The total if there is one, or else the busiest key that is not the control of an experiment.
export function usualKey(busiest, metric) {
  if (metric.rollup) return "{}";
  const keys = busiest.map((row) => keyParameter(row.key, metric.key));
  return keys.find((key) => key !== usualBaseline(busiest, metric)) ?? keys[0];
}

// A comparison that cannot be made must not take the rest of the page with it.
export async function differences(ask, parameters) {
  try {
    return await ask("diff", parameters);
  } catch (error) {
    if (error instanceof Refusal && error.status !== 401) return { rows: [], notes: [error.message] };
    throw error;
  }
}

export async function featureOf(ask, { metric }, key, { window, last, baseline, threshold, ...own }) {
  const query = { ...own, key, simultaneous: false };
  const against = metric.window ? { previous: true } : baseline === undefined ? null : { baseline };
  const [shown, history, change] = await Promise.all([
    ask("bounds", { ...query, window, threshold }),
    metric.window ? ask("bounds", { ...query, last, threshold }) : { rows: [] },
    against ? differences(ask, { ...query, ...against, window }) : { rows: [] },
  ]);
  const guarantee = [shown.guarantee, change.rows.length && `The change: ${change.guarantee}`];
  return { key, row: shown.rows[0], history: history.rows, change: change.rows[0], guarantee: guarantee.filter(Boolean).join("\n") };
}
