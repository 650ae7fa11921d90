// What the user has chosen. It lives in the address, so that a view can be sent to someone.

export const chosen = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

// The cursor of each page up to the one shown.
export const cursors = [];

export function choose(changes) {
  if ("metric" in changes) for (const name of Object.keys(chosen)) delete chosen[name];
  if (!("key" in changes)) cursors.length = 0;
  for (const [name, value] of Object.entries(changes)) {
    // The blank key is a key.
    if (value === null || (value === "" && name !== "key")) delete chosen[name];
    else chosen[name] = value;
  }
  history.replaceState(null, "", `#${new URLSearchParams(chosen)}`);
}

// The choices, with the metric's own settings for the rest.
export function settings({ metric, methods, windows }) {
  const closed = windows.findLast((window) => window.closed);
  const listed = windows.find((window) => window.start === chosen.window);
  return {
    windowChoice: listed || (chosen.window === "closed" && closed) ? chosen.window : "latest",
    window: (chosen.window === "closed" ? closed : listed)?.start ?? "latest",
    method: methods.some(({ name }) => name === chosen.method) ? chosen.method : metric.method,
    stat: metric.stat?.includes(chosen.stat) ? chosen.stat : metric.stat?.[0],
    delta: chosen.delta ?? String(metric.delta),
    simultaneous: chosen.simultaneous ?? String(metric.simultaneous),
    threshold: chosen.threshold,
    verdict: chosen.threshold && chosen.verdict,
    sort: chosen.sort ?? "-seen",
    search: chosen.search,
  };
}
