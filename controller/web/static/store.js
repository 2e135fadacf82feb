// All that the page knows, and the polling that keeps it fresh. The controller keeps nothing per browser.

import { get } from "./api.js";

const STATE_MS = 400;
const OUTLOOK_MS = 1000;
const HIDDEN_MS = 2000;
const STALE_MS = 3000;

export const store = {
  cell: null,
  state: null,
  outlook: null,
  parts: null,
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
let listener = () => {};

export const onChange = (callback) => (listener = callback);
export const changed = () => listener();
export const silenceMs = () => performance.now() - store.heardAt;
export const isStale = () => silenceMs() > STALE_MS;
export const isOutlookStale = () => performance.now() - store.outlookAt > 4 * STALE_MS;
export const keyOf = (device) => `${device.kind === "vehicle" ? "vehicle" : "machine"}/${device.name}`;
/** Of machines, buffers and grippers. */
export const allSlots = () => [...store.state.devices.filter(({ kind }) => kind === "machine"), ...store.state.slots];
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

export const refresh = () => Promise.all([readState, readOutlook, readParts, readDetail].map(attempt));

export function startPolling() {
  repeat(STATE_MS, readState, readDetail, readParts);
  repeat(OUTLOOK_MS, readOutlook);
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

async function read(path, query) {
  let answer = await get(path, query);
  if (answer.status === 401) answer = await get(path, query); // A wrong token has just been dropped.
  store.needsToken = answer.status === 401;
  if (answer.status !== 200 && answer.status !== 404) throw new Error(answer.body.text);
  return answer;
}

async function readState() {
  const state = await read("api/state");
  if (state.boot !== boot) {
    const cell = await read("api/cell");
    if (cell.boot !== state.boot) return;
    Object.assign(store, { cell: cell.body, outlook: null, parts: null });
    boot = cell.boot;
    attempt(readOutlook);
    attempt(readParts);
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
