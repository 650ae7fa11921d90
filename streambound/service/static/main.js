// Polling, the state of the connection, and what each control does.

import { ConnectionLost, hasToken, Refusal, setToken } from "./api.js";
import { byId, setText, showOnly, showText } from "./dom.js";
import { download } from "./download.js";
import { refresh } from "./refresh.js";
import { choose, chosen, cursors, readAddress } from "./state.js";

const POLL_MS = 1000;
const TYPING_MS = 200;

let round, timer, updatedAt, shownMetric;
let paused = false;

// Only the newest round may draw, so a slow answer never replaces a later one.
function update(delay = 0) {
  // Another metric's figures must not stand under this one's name while it loads.
  if (chosen.metric !== shownMetric) showOnly("loading");
  shownMetric = chosen.metric;
  round?.abort();
  clearTimeout(timer);
  round = new AbortController();
  timer = setTimeout(poll, delay, round.signal);
}

async function poll(signal) {
  const started = performance.now();
  try {
    await refresh(signal);
    updatedAt = new Date();
    report(paused ? "Paused" : "Live", paused ? "" : "live");
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 401) return askForToken();
    reportFailure(error);
  }
  // A costly view is asked for less often, to leave the service time for its events.
  const rest = Math.max(POLL_MS, 3 * (performance.now() - started));
  if (!paused && !signal.aborted && !document.hidden) update(Math.min(rest, 10 * POLL_MS));
}

function report(state, kind, problem = "") {
  setText("connection", state);
  byId("connection").className = kind;
  showText("problem", problem);
  document.body.classList.toggle("stale", Boolean(problem));
}

function reportFailure(error) {
  byId("loading").hidden = true;
  const age = updatedAt ? ` The figures shown are from ${updatedAt.toLocaleTimeString()}.` : "";
  if (error instanceof ConnectionLost) {
    const retrying = paused ? "" : " Trying again.";
    report("Connection lost", "lost", `The service cannot be reached.${age}${retrying}`);
  } else {
    if (!(error instanceof Refusal)) console.error(error);
    report("Not updating", "lost", `This view cannot be shown: ${error.message}.${age}`);
  }
}

function askForToken() {
  report("Token needed", "");
  showOnly("sign-in");
  byId("metric").hidden = byId("firing").hidden = true;
  byId("refused").hidden = !hasToken();
  byId("token").focus();
}

function change(changes, delay = 0) {
  choose(changes);
  update(delay);
}

const on = (id, type, action) => byId(id).addEventListener(type, action);

on("metric", "change", ({ target }) => change({ metric: target.value }));
on("board", "submit", (event) => event.preventDefault());
on("board", "input", ({ target }) => {
  change({ [target.name]: target.value }, target.matches("input") ? TYPING_MS : 0);
});
on("verdicts", "click", ({ target }) => {
  if (target.value) change({ verdict: target.value === chosen.verdict ? null : target.value });
});
on("forest", "click", ({ target }) => {
  const key = target.closest("tr")?.dataset.key;
  if (key === undefined) return;
  change({ key });
  byId("detail").scrollIntoView({ block: "nearest" });
});
on("forest", "keydown", (event) => {
  const row = event.target.closest("tr");
  const neighbour = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling };
  if (!neighbour[event.key]) return;
  event.preventDefault();
  neighbour[event.key].querySelector("button").focus();
});
on("forest", "keydown", ({ key }) => key === "Escape" && change({ key: null }));
on("next", "click", ({ target }) => {
  if (!target.value || target.value === cursors.at(-1)) return;
  cursors.push(target.value);
  update();
});
on("previous", "click", () => {
  cursors.pop();
  update();
});
on("download", "click", download);
on("pause", "click", () => {
  paused = !paused;
  setText("pause", paused ? "Resume" : "Pause");
  update();
});
on("sign-in", "submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  byId("token").value = "";
  update();
});
on("copy", "click", () => navigator.clipboard.writeText(byId("command").textContent));
document.addEventListener("visibilitychange", () => document.hidden || paused || update());
addEventListener("hashchange", () => {
  readAddress();
  update();
});
addEventListener("resize", () => update(TYPING_MS));

readAddress();
update();
