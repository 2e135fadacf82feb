// Numbers, times and states in words. Times come in the cell's unit, from the start of the run.

import { h } from "./dom.js";
import { allSlots, store } from "./store.js";

const COLOURS = 8;
const TROUBLES = {
  unheard: "No signal",
  offline: "Offline",
  fault: "Fault",
  foreign_command: "Foreign command",
  withheld: "Held up",
  unexpected_part: "Stray part",
  missing_part: "Part missing",
  charging: "Charging",
  stopping: "Stopping",
  unresponsive: "Not responding",
  blocked: "Way blocked",
};

// Making a format takes far longer than using one, and a chart has thousands of times to write.
const DECIMALS = [0, 1, 2].map((digits) => new Intl.NumberFormat("en", { maximumFractionDigits: digits }));
const DATES = {
  time: { hour: "2-digit", minute: "2-digit" },
  seconds: { second: "2-digit" },
  weekday: { weekday: "short" },
  day: { day: "numeric", month: "short" },
  offset: { timeZoneName: "longOffset" },
};
const dateFormats = new Map();
const DAY_MS = 86400000;

export const whole = (value) => DECIMALS[0].format(value);
export const short = (value) => DECIMALS[Math.abs(value) < 10 ? 1 : 0].format(value);
export const count = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const orderOf = (part) => part.slice(0, part.lastIndexOf("-"));
export const productOf = (part) => allSlots().find((slot) => slot.part === part)?.product;

export function duration(time) {
  const seconds = Math.round(Math.abs(time) * store.cell.unit_s);
  const minutes = Math.round(seconds / 60);
  const hours = Math.round(minutes / 60);
  if (seconds < 100) return `${seconds} s`;
  if (minutes < 100) return `${minutes} min`;
  if (hours < 48) return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
  return `${whole(Math.floor(hours / 24))} d${hours % 24 ? ` ${hours % 24} h` : ""}`;
}

/** For a slot, which has no room for hours and minutes. */
export function briefly(time) {
  const hours = (Math.abs(time) * store.cell.unit_s) / 3600;
  return hours < 100 / 60 ? duration(time) : `${short(hours)} h`;
}

export function fromNow(time) {
  const left = time - store.state.time;
  return left >= 0 ? `in ${duration(left)}` : `${duration(left)} ago`;
}

export const isSimulated = () => Math.abs(store.cell.speed - 1) >= 1e-9;
/** A simulation that runs faster than the clock has no time of day, unless it has calendars. */
export const hasClock = () => Boolean(store.state.starts_at) || !isSimulated();

export function dateOf(time) {
  const [startsAt, unitS] = [store.state.starts_at, store.cell.unit_s];
  const [known, at] = startsAt ? [Date.parse(startsAt), 0] : [store.heardOnClock.getTime(), store.state.time];
  return new Date(known + (time - at) * unitS * 1000);
}

/** In the cell's time zone, or else the browser's. `pieces` are keys of DATES. */
export function written(date, ...pieces) {
  const timeZone = store.cell?.timezone ?? undefined;
  const key = `${timeZone} ${pieces}`;
  if (!dateFormats.has(key)) {
    const options = Object.assign({ timeZone }, ...pieces.map((piece) => DATES[piece]));
    dateFormats.set(key, new Intl.DateTimeFormat("en-GB", options));
  }
  return dateFormats.get(key).format(Math.round(date / 1000) * 1000).replace(",", "");
}

/** How many seconds the cell's clocks are ahead of UTC at that date. */
export function zoneOffset(date) {
  const [, sign, hours = 0, minutes = 0] = /GMT(?:(.)(\d+):(\d+))?/.exec(written(date, "offset"));
  return (sign === "+" ? 60 : -60) * (hours * 60 + Number(minutes));
}

/** With as much of the date as it takes to tell the day from `today`. */
export function timeOfDay(date, seconds = false, today = new Date()) {
  const isNear = Math.abs(date - today) < 6 * DAY_MS;
  const day = !isNear ? ["day"] : written(date, "day") === written(today, "day") ? [] : ["weekday"];
  return written(date, ...day, "time", ...(seconds ? ["seconds"] : []));
}

export function moment(time, seconds = false) {
  if (hasClock()) return timeOfDay(dateOf(time), seconds, dateOf(store.state.time));
  return `${DECIMALS[Math.abs(time) < 10 ? 2 : 0].format(time)} ${store.cell.time_unit}`;
}

export const activityName = (activity) => ({ setup: "Set-up", off_shift: "Off shift" })[activity] ?? capital(activity);

/** The header's clock. With calendars, the day matters too. */
export const today = () =>
  store.state.starts_at ? written(dateOf(store.state.time), "weekday", "day", "time") : moment(store.state.time);

export function doing(device) {
  if (device.kind === "manual" && device.activity === "working") return "Task";
  if (device.activity !== "down") return activityName(device.activity);
  if (device.trouble) return TROUBLES[device.trouble] ?? "Down";
  if (device.setup_failed) return "Set-up failed";
  return device.in_doubt ? "In doubt" : device.in_service ? "Overdue" : "Out of service";
}

export function colour(product) {
  const index = store.cell.products.indexOf(product);
  return { "--product": index < 0 ? "var(--faint)" : `var(--product-${index % COLOURS})` };
}

export const partName = (part, product) => h("span.part", { style: colour(product) }, h("bdi", null, part));

/** For a part that will not count as finished. */
export const fateTag = ({ fate }) => fate && fate !== "finished" && h("span.tag.late", null, fate);
export const palletTag = ({ pallet }) => pallet && h("span.pallet", { title: `On the pallet ${pallet}` }, pallet);

export function waitText({ text, cycle }) {
  const ring = [...cycle, cycle[0]];
  return cycle.length ? text.replace(ring.join(" -> "), () => ring.join(" → ")) : text;
}

/** The controller's texts put commands in backticks. */
export function withCommands(text) {
  const pieces = text.split(/`(unjam [^`]*|done|retry|scrap|unhold|here|confirm|family|enable)`/);
  return pieces.map((piece, index) => (index % 2 ? h("code", null, piece) : piece));
}
