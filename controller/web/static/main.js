// Puts the page together, and draws it whenever something has changed.

import { alarms } from "./alarms.js";
import { takeTokenFromLink } from "./api.js";
import { entrance } from "./dialogs.js";
import { byId, patch } from "./dom.js";
import { gantt } from "./gantt.js";
import { banner, figures, header } from "./header.js";
import { inspector, parts } from "./inspector.js";
import { orders } from "./orders.js";
import { moveVehicles, picture } from "./picture.js";
import { changed, isStale, onChange, refresh, select, silenceMs, startPolling, store } from "./store.js";
import { tasks, unattended } from "./tasks.js";
import { throughput, use } from "./use.js";

const LIVE_PANELS = { figures, alarms, inspector, tasks, unattended, parts, cell: picture, gantt };
/** These change only with the outlook, and may be long. */
const SLOW_PANELS = { orders, use, throughput };
const FRAME_MS = 30;
/** A browser may wake a hidden tab only once a minute. */
const HIDDEN_STALE_MS = 90000;

const shown = new Map();
let dirty = true;
let lastFrame = 0;
let slowInputs = [];
let followed = store.selection;
let opener = null;
let byKeyboard = false;

function show(id, description) {
  if (shown.get(id) !== description) patch(byId(id), description);
  shown.set(id, description);
}

function draw() {
  const { state, outlook, needsToken } = store;
  const ready = Boolean(state) && !needsToken;
  document.body.classList.toggle("stale", ready && isStale());
  byId("main").hidden = !ready;
  show("header", header());
  show("banner", banner());
  show("entrance", needsToken && entrance());
  if (!ready) return;
  for (const [id, panel] of Object.entries(LIVE_PANELS)) show(id, panel());
  followSelection();
  if (outlook === slowInputs[0] && isStale() === slowInputs[1]) return;
  slowInputs = [outlook, isStale()];
  for (const [id, panel] of Object.entries(SLOW_PANELS)) show(id, panel());
}

/** The keyboard goes to the selection's panel, and comes back when that closes. */
function followSelection() {
  if (store.selection === followed) return;
  followed = store.selection;
  const panel = byId("inspector");
  if (!panel.firstChild) {
    if (byKeyboard) opener?.focus({ preventScroll: true });
    opener = null;
    return;
  }
  const side = panel.parentElement;
  side.scrollTop = Math.max(panel.offsetTop - side.clientHeight / 2, 0);
  if (!byKeyboard) return;
  if (!panel.contains(document.activeElement) && document.activeElement !== document.body)
    opener = document.activeElement;
  panel.focus({ preventScroll: true });
}

function frame(time) {
  requestAnimationFrame(frame);
  if (time - lastFrame < FRAME_MS) return;
  if (dirty) {
    dirty = false;
    draw();
  }
  if (store.state) moveVehicles((time - lastFrame) / 1000);
  lastFrame = time;
}

addEventListener("pointerdown", () => (byKeyboard = false));
addEventListener("keydown", (event) => {
  byKeyboard = true;
  if (byId("dialog").open || event.ctrlKey || event.metaKey) return;
  if (event.key === "Escape") select({});
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    byId("search")?.focus();
  }
});
addEventListener("hashchange", () => {
  takeTokenFromLink();
  refresh();
});
addEventListener("resize", changed);
document.addEventListener("visibilitychange", () => document.hidden || refresh());

onChange(() => {
  dirty = true;
  const { state, cell, needsToken } = store;
  const stale = document.hidden ? silenceMs() > HIDDEN_STALE_MS : isStale();
  const news = stale ? "Stale · " : state?.alarm_count ? `(${state.alarm_count}) ` : "";
  const title = state && !needsToken ? `${news}${cell.name} · unjam` : "unjam";
  if (document.title !== title) document.title = title;
});
setInterval(changed, 1000); // Data grows stale while nothing happens.
takeTokenFromLink();
startPolling({ charts: true });
requestAnimationFrame(frame);
