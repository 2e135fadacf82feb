// All that the page knows, and the polling that keeps it fresh. The controller keeps nothing per browser.

import { get } from "./api.js";

const STATE_MS = 400;
const OUTLOOK_MS = 1000;
const UNATTENDED_MS = 2000;
/** The controller looks ahead only in its spare moments. */
const LOOK_AHEAD_MS = 30000;
const HIDDEN_MS = 2000;
const STALE_MS = 3000;

export const store = {
  cell: null,
  state: null,
  outlook: null,
  parts: null,
  /** The answers of api/tasks and api/unattended, or {} if the last one did not come. */
  board: null,
  unattended: null,
  search: "",
  /** { part, device }, either of which may be missing. */
  selection: {},
  /** The selected part's details, or { gone: text }. */
  detail: null,
  needsToken: false,
  heardAt: performance.now(),
  outlookAt: performance.now(),
  heardOnClock: new Date(),
};

let boot = null;
/** What this page reads beside the state. */
let further = [];
let listener = () => {};

export const onChange = (callback) => (listener = callback);
export const changed = () => listener();
export const silenceMs = () => performance.now() - store.heardAt;
export const isStale = () => silenceMs() > STALE_MS;
export const isOutlookStale = () => performance.now() - store.outlookAt > 4 * STALE_MS;
export const keyOf = (device) => `${device.kind === "vehicle" ? "vehicle" : "machine"}/${device.name}`;
/** Of machines, with a device or manual, in the cell file's order. */
export function machineSlots() {
  const slots = new Map(allSlots().map((slot) => [slot.name, slot]));
  return store.cell.machines.flatMap((machine) => machine.slots.map((name) => slots.get(name)));
}
export const vehicles = () => store.state.devices.filter(({ kind }) => kind === "vehicle");
/** Of machines, buffers and grippers. */
export const allSlots = () => [...store.state.devices.filter(({ kind }) => kind === "machine"), ...store.state.slots];
/** The machines at which people get tasks. */
export const stations = () => store.cell.machines.filter(({ manual, setup }) => manual || setup?.manual);
export const machineOf = (slot) => store.cell.machines.find(({ slots }) => slots.includes(slot));
export const isBeingSetUp = ({ command }) => command?.action === "setup";
export const readPart = (id) => read("api/part", { id, scrapped: 1 });

/** The run's time, carried on between two answers but never through a silence. */
export function now() {
  return store.state.time + (Math.min(silenceMs(), 2 * STATE_MS) / 1000) * (store.cell.speed / store.cell.unit_s);
}

export function select(selection) {
  if (selection.part !== store.selection.part) store.detail = null;
  store.selection = selection;
  changed();
  attempt(readDetail);
}

export function search(text) {
  store.search = text;
  attempt(readParts);
}

export function refresh() {
  attempt(readUnattended); // It is slow, so nothing waits for it.
  return Promise.all([readState, ...further].map(attempt));
}

export function startPolling({ charts }) {
  const [often, seldom] = charts ? [[readDetail, readParts], [readOutlook, readBoard]] : [[], [readBoard]];
  further = [...often, ...seldom];
  repeat(STATE_MS, readState, ...often);
  repeat(OUTLOOK_MS, ...seldom);
  repeat(UNATTENDED_MS, readUnattended);
}

async function repeat(pauseMs, ...reads) {
  for (;;) {
    // A hidden tab still shows the number of alarms in its title.
    for (const read of reads) if (!store.needsToken && (!document.hidden || read === readState)) await attempt(read);
    await new Promise((resume) => setTimeout(resume, document.hidden ? HIDDEN_MS : pauseMs));
  }
}

// A failure needs no handling of its own: the data grows old, and the page says so.
async function attempt(read) {
  await read().catch(() => {});
  changed();
}

async function read(...request) {
  let answer = await get(...request);
  if (answer.status === 401) answer = await get(...request); // A wrong token has just been dropped.
  store.needsToken = answer.status === 401;
  if (answer.status !== 200 && answer.status !== 404) throw new Error(answer.body.text);
  return answer;
}

async function readState() {
  const state = await read("api/state");
  if (state.boot !== boot) {
    const cell = await read("api/cell");
    if (cell.boot !== state.boot) return;
    Object.assign(store, { cell: cell.body, outlook: null, parts: null, board: null, unattended: null });
    boot = cell.boot;
    [...further, readUnattended].forEach(attempt);
  } else if (state.body.time < store.state.time) {
    return; // A later answer overtook it.
  }
  Object.assign(store, { state: state.body, heardAt: performance.now(), heardOnClock: new Date() });
}

async function readOutlook() {
  if (!boot) return;
  const outlook = await read("api/outlook");
  if (outlook.boot === boot) Object.assign(store, { outlook: outlook.body, outlookAt: performance.now() });
}

const readBoard = async () => boot && stations().length > 0 && readForecast("board", "api/tasks");
const readUnattended = async () =>
  boot && store.cell.needs_attendance && readForecast("unattended", "api/unattended", LOOK_AHEAD_MS);

/** Someone may go home on it, so an old one is not left standing. */
async function readForecast(key, path, timeoutMs) {
  const answer = await read(path, null, timeoutMs).catch(() => null);
  store[key] = answer?.boot === boot ? answer.body : {};
}

async function readParts() {
  if (!boot) return;
  const wanted = store.search;
  const parts = await read("api/parts", { search: wanted });
  if (wanted === store.search) store.parts = parts.body;
}

async function readDetail() {
  const { part } = store.selection;
  if (!part) return;
  const detail = await readPart(part);
  if (part === store.selection.part) store.detail = detail.status === 200 ? detail.body : { gone: detail.body.text };
}
