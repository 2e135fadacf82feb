// The marks on a time axis: at round times of the cell's clocks, or of the run where it has no time of day.

import { dateOf, hasClock, moment, written, zoneOffset } from "./format.js";
import { store } from "./store.js";

const DAY_S = 86400;
const FIRST_MONDAY_S = 4 * DAY_S;
const STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 604800];

export function ticks(start, span, width) {
  const least = (span * 92) / width;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((size) => size >= least);
  if (!hasClock()) return multiples(step, start, start + span).map((at) => ({ at, text: moment(at) }));
  const { unit_s: unitS } = store.cell;
  const stepS = STEPS_S.find((size) => size >= least * unitS) ?? Math.ceil((least * unitS) / (7 * DAY_S)) * 7 * DAY_S;
  const [first, last] = [start, start + span].map((time) => dateOf(time).getTime() / 1000);
  const offsetAt = (seconds) => zoneOffset(new Date(seconds * 1000));
  // Where the clocks change within the chart, each offset has the marks on its own side.
  const offsets = new Set([first, (first + last) / 2, last].map(offsetAt));
  const marks = [...offsets].flatMap((offset) => {
    const shift = offset - FIRST_MONDAY_S;
    return multiples(stepS, first + shift, last + shift)
      .filter((local) => offsetAt(local - shift) === offset)
      .map((local) => ({ seconds: local - shift, isDay: local % DAY_S === 0 }));
  });
  return marks.map(({ seconds, isDay }) => {
    const pieces = isDay ? ["weekday", "day"] : stepS < 60 ? ["time", "seconds"] : ["time"];
    return { at: start + (seconds - first) / unitS, isDay, text: written(new Date(seconds * 1000), ...pieces) };
  });
}

function multiples(step, from, to) {
  const found = [];
  for (let n = Math.ceil(from / step); n * step <= to; n++) found.push(n * step);
  return found;
}
