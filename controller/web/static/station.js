// The page for a tablet at a station: one open task, its buttons, and what comes next.

import { hasToken, newId, post, takeTokenFromLink } from "./api.js";
import { askForToken, entrance } from "./dialogs.js";
import { byId, h, patch } from "./dom.js";
import { capital, count, timeOfDay, today, withCommands } from "./format.js";
import { icon } from "./icons.js";
import { comingTasks, goingHome, taskDetails, taskName, taskTime } from "./people.js";
import { isMeant, isReady, startAfresh } from "./presses.js";
import { changed, isStale, onChange, refresh, startPolling, stations, store } from "./store.js";

const DRAW_MS = 200;
const CONFIRMED_MS = 5000;
const REFUSED_MS = 60000;
const COMING_SHOWN = 3;
const SCALES = [1, 0.85, 0.7, 0.55];
const ANSWERS = {
  done: { label: "Done", sign: "check", said: "Done" },
  pass: { label: "Pass", sign: "check", said: "Passed", result: "pass" },
  fail: { label: "Fail", sign: "down", said: "Failed", result: "fail" },
};
const HALTS = {
  paused: "The cell is paused.",
  waiting: "The cell is waiting.",
  starting: "The controller is starting.",
  draining: "The cell is draining.",
  drained: "The cell is drained.",
};

/** A machine or a slot. Without one, the page is for the whole cell. */
const at = new URLSearchParams(location.search).get("at") || null;
/** The id of the task in large type. It stays there until it ends or another is chosen. */
let shownId = null;
/** An answer that was read before the confirmation may still list this task. */
let confirmedId = null;
let shownCell = null;
let isSending = false;
let wasStale = false;
let fitted = null;
/** Of the last press: { ok, head, text, time }. */
let outcome = null;

const slotsHere = () => stations().flatMap(({ name, slots }) => slots.filter((slot) => [null, name, slot].includes(at)));
const here = (tasks) => tasks.filter(({ slot }) => slotsHere().includes(slot));

function draw() {
  const ready = Boolean(store.state) && !store.needsToken;
  document.title = ready ? `${at ?? "Station"} · ${store.cell.name} · unjam` : "unjam";
  document.body.classList.toggle("lost", ready && isStale());
  byId("main").hidden = !ready;
  patch(byId("header"), header(ready));
  patch(byId("notice"), !store.needsToken && notice());
  patch(byId("entrance"), store.needsToken && entrance());
  if (!ready) return;
  // A controller with a new state directory counts its tasks from 1 again.
  if (store.cell !== shownCell) [shownCell, shownId, confirmedId] = [store.cell, null, null];
  const open = here(store.state.tasks).filter(({ id }) => id !== confirmedId);
  const task = open.find(({ id }) => id === shownId) ?? open[0];
  const isNew = (task?.id ?? null) !== shownId;
  if (isNew || wasStale) startAfresh();
  [shownId, wasStale] = [task?.id ?? null, isStale()];
  patch(byId("task"), task ? [about(task), answers(task)] : nothingOpen());
  patch(byId("others"), others(open.filter((other) => other !== task)));
  patch(byId("coming"), slotsHere().length > 0 && [h("h2", null, "Next"), comingTasks(here, COMING_SHOWN)]);
  patch(byId("unattended"), goingHome());
  const sheet = byId("task").firstChild;
  if (sheet !== fitted) fit(sheet);
  if (isNew) sheet.focus({ preventScroll: true });
}

/** A parameter below the edge would be missed, so the type shrinks, and past that the sheet says so. */
function fit(sheet) {
  fitted = sheet;
  delete sheet.dataset.more;
  for (const scale of SCALES) {
    sheet.style.setProperty("--scale", scale);
    if (sheet.scrollHeight <= sheet.clientHeight + 1) return;
  }
  sheet.dataset.more = "Scroll down: there is more";
}

function header(ready) {
  const logo = h("img", { src: "static/icon.svg", alt: "unjam", width: 40, height: 40 });
  if (!ready) return [logo, h("div.title", null, h("h1", null, "unjam"))];
  const unlock = () => askForToken().then(changed);
  return [
    logo,
    h("div.title", null, h("h1", null, at ?? "All stations"), h("p", null, `${store.cell.name} · ${today()}`)),
    h(
      "nav",
      null,
      !hasToken() && h("button", { onclick: unlock }, icon("locked"), "Unlock"),
      h("a", { href: "./" }, "The cell"),
    ),
  ];
}

/** One line that is always there, so that the buttons never move. */
function notice() {
  const { state } = store;
  const say = (tone, head, text) =>
    h("p", { class: tone }, icon(tone === "good" ? "check" : "alarm"), h("span", null, h("b", null, head), " ", text));
  if (isStale()) {
    const since = state ? ` since ${timeOfDay(store.heardOnClock, true)}` : "";
    return say("bad", "No connection.", `The controller has not answered${since}. Nothing can be confirmed.`);
  }
  if (!state) return null;
  if (outcome && performance.now() - outcome.time < (outcome.ok ? CONFIRMED_MS : REFUSED_MS))
    return say(outcome.ok ? "good" : "bad", outcome.head, outcome.ok ? outcome.text : withCommands(outcome.text));
  const alarms = state.alarm_count > 0 && `${count(state.alarm_count, "alarm")}.`;
  const cause = state.waits_for ? `${capital(state.waits_for)}.` : state.alarms[0]?.text;
  const head = [HALTS[state.state], alarms].filter(Boolean).join(" ");
  return head ? say("warn", head, cause) : h("p", null, "Connected. No alarms.");
}

/** It takes the focus, so that Enter alone confirms nothing and Tab leads to the first button. */
const sheetOf = (key, ...content) => h("div.sheet", { key, tabindex: -1 }, content);

function about(task) {
  return sheetOf(
    task.id,
    h("p.where", null, h("b", null, task.slot), taskTime(task)),
    h("h2", null, taskName(task)),
    taskDetails(task),
  );
}

function answers(task) {
  const isOff = isSending || isStale() || !isReady();
  const button = (name) =>
    h(
      "button",
      { key: name, class: name, "aria-disabled": String(isOff), onclick: () => confirm(task, ANSWERS[name]) },
      icon(ANSWERS[name].sign),
      isSending ? "Sending…" : ANSWERS[name].label,
    );
  const names = task.needs_result ? ["pass", "fail"] : ["done"];
  const oncontextmenu = (event) => event.preventDefault(); // A long press is a press.
  return h("div.answers", { key: `answers ${task.id}`, oncontextmenu }, names.map(button));
}

async function confirm(task, { said, result }) {
  if (!isMeant() || isSending || isStale()) return;
  [isSending, outcome] = [true, null];
  changed();
  const what = `${taskName(task)} at ${task.slot}.`;
  const answer = await send({ id: newId(), action: "confirm", task: task.id, result });
  if (answer.ok) confirmedId = task.id;
  outcome = { ...answer, ...(answer.ok && { head: `${said}:`, text: what }), time: performance.now() };
  isSending = false;
  startAfresh();
  changed();
  refresh();
}

async function send(request) {
  if (!hasToken() && !(await askForToken())) return { head: "Not confirmed.", text: "This tablet needs the token." };
  try {
    const { status, body } = await post("api/requests", null, JSON.stringify(request));
    return status === 401 ? send(request) : { head: "Refused:", ...body };
  } catch {
    return { head: "No answer.", text: "If the same task is still shown, it was not confirmed: press again." };
  }
}

function nothingOpen() {
  if (slotsHere().length) return sheetOf("none", h("h2.calm", null, isStale() ? "Not known" : "Nothing to do now"));
  const names = stations().map(({ name }) => name);
  const link = (name) => h("a", { href: `?${new URLSearchParams({ at: name })}` }, name);
  return sheetOf(
    "unknown",
    h("h2.calm", null, names.length ? `No station is named “${at}”` : "This cell has no manual work"),
    h("nav", null, names.map(link)),
  );
}

function others(tasks) {
  const choose = (task) => {
    [shownId, outcome] = [task.id, null];
    startAfresh();
    draw();
    byId("task").firstChild.focus({ preventScroll: true });
  };
  const button = (task) =>
    h(
      "button",
      { key: task.id, class: task.overdue && "overdue", onclick: () => choose(task) },
      h("b", null, task.slot),
      h("span", null, taskName(task)),
    );
  return tasks.length > 0 && [h("h2", null, "Also open"), h("div.choices", null, tasks.map(button))];
}

addEventListener("hashchange", () => {
  takeTokenFromLink();
  refresh();
});
addEventListener("resize", () => (fitted = null));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
onChange(draw);
setInterval(draw, DRAW_MS); // Buttons become ready, and data stale, while nothing happens.
takeTokenFromLink();
startPolling({ charts: false });
