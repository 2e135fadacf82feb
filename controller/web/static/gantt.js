// The Gantt chart. Each row has the plan as a thin line, above what happened and what is now expected.

import { byId, clamp, h } from "./dom.js";
import { activityName, colour, dateOf, duration, hasClock, moment, orderOf, written } from "./format.js";
import { icon } from "./icons.js";
import { changed, keyOf, machineOf, machineSlots, select, store, vehicles } from "./store.js";
import { ticks } from "./ticks.js";

const LABELS = 96;
const RIGHT = 20;
const LABELLED = ["working", "carrying", "setup", "off_shift", undefined];
const WHOLE_RUN_STEPS = 45;
const WINDOW_STEPS = 24;
/** Wider, so that the next shift is in sight. */
const CALENDAR_WINDOW_STEPS = 40;

/** `start` is null while the chart follows now, and `span` until the operator zooms. */
let view = { start: null, span: null };
let last = { inputs: [] };
let drag = null;

export function gantt() {
  // It is the costliest part of the page, so it is described again only when it would differ.
  const inputs = [store.outlook, store.selection.part, view, byId("gantt").clientWidth];
  if (inputs.some((input, index) => input !== last.inputs[index])) last = { inputs, panel: store.outlook && panel() };
  return last.panel;
}

function shown() {
  const { time, since, expected_end: end, open_orders: open, chart } = store.outlook;
  const step = store.cell.mean_step_time;
  const first = [...chart.actual, ...chart.setups.actual].reduce((least, bar) => Math.min(least, bar[2]), time);
  const begin = first - since < step ? (since < step ? 0 : since) : first;
  const finish = open ? end : chart.actual.reduce((most, bar) => Math.max(most, bar[3]), begin);
  const needed = finish === null ? Infinity : Math.ceil((finish - begin) / step + 0.5) * step;
  const whole = view.span === null && needed <= WHOLE_RUN_STEPS * step;
  const usual = (store.state.starts_at ? CALENDAR_WINDOW_STEPS : WINDOW_STEPS) * step;
  const span = view.span ?? (whole ? Math.max(needed, 4 * step) : usual);
  const following = whole ? begin : Math.max(open ? time - 0.45 * span : finish - 0.9 * span, begin);
  return { start: view.start ?? following, span };
}

function look(change) {
  view = { ...view, ...change };
  changed();
}

function zoom(factor) {
  const { start, span } = shown();
  const next = clamp(span * factor, store.cell.mean_step_time / 20, store.cell.mean_step_time * 2000);
  look({ span: next, start: view.start === null ? null : start + (span - next) / 2 });
}

function pan(share) {
  const { start, span } = shown();
  look({ span, start: Math.max(start + share * span, 0) });
}

function panel() {
  const button = (label, sign, onclick) =>
    h("button.quiet", { "aria-label": label, title: label, onclick }, icon(sign));
  const key = (style, text) => h("li", null, h("span.swatch", { class: style }), text);
  return [
    h(
      "div.head",
      null,
      h("h2", null, "Plan against actual"),
      h(
        "ul.legend",
        null,
        key("planned", "Planned"),
        key("actual", "Actual"),
        key("expected", "Expected"),
        store.cell.machines.some(({ setup }) => setup) && key("setup", "Set-up"),
        store.state.starts_at && [key("closed", "Closed"), key("off_shift", "Off shift")],
        key("blocked", "Blocked"),
        key("down", "Down"),
      ),
      h(
        "div.tools",
        null,
        button("Earlier", "left", () => pan(-0.4)),
        h("button.quiet", { onclick: () => look({ start: null, span: null }) }, "Now"),
        button("Later", "right", () => pan(0.4)),
        button("Zoom out", "minus", () => zoom(1.6)),
        button("Zoom in", "plus", () => zoom(1 / 1.6)),
      ),
    ),
    chart(),
  ];
}

function chart() {
  const { time, chart: bars } = store.outlook;
  const { start, span } = shown();
  const devices = [...machineSlots(), ...vehicles()];
  const pitch = devices.length <= 14 ? 32 : 22;
  const rows = new Map(devices.map((device, index) => [keyOf(device), index * pitch]));
  const [width, height] = [Math.max(byId("gantt").clientWidth - 12, 300), devices.length * pitch];
  const x = (at) => LABELS + ((clamp(at, start, start + span) - start) / span) * (width - LABELS - RIGHT);
  const bar =
    (kind) =>
    ([device, label, from, to, use]) => {
      const part = use === "setup" ? null : label; // A set-up has its family there.
      const [left, length] = [x(from), x(to) - x(from)];
      if (length < 0.3) return null;
      const thin = pitch > 22 ? 4 : 3;
      const [top, thick] = kind === "planned" ? [3, thin] : [thin + 5, pitch - thin - 8];
      const y = rows.get(device) + top;
      const fits = kind !== "planned" && label && LABELLED.includes(use) && length > label.length * 6.4 + 8;
      const what = use === "setup" && kind !== "actual" ? `Set-up, ${kind},` : activityName(use ?? kind);
      const emphasis = store.selection.part && (store.selection.part === part ? "chosen" : "dim");
      return h(
        "g.bar",
        {
          class: [kind, use, emphasis].filter(Boolean).join(" "),
          style: part && colour(bars.products[orderOf(part)]),
          "data-part": part,
        },
        h("rect", {
          x: left.toFixed(1),
          y,
          width: Math.max(length - 0.8, 0.8).toFixed(1),
          height: thick,
          rx: kind === "planned" ? 1.5 : 2.5,
        }),
        fits && h("text", { x: (left + 5).toFixed(1), y: y + thick / 2 + 3.8 }, label),
        h("title", null, `${label ? `${label}: ` : ""}${what} from ${moment(from, true)}, for ${duration(to - from)}`),
      );
    };
  const visible = (list) => list.filter((row) => row[3] > start && row[2] < start + span);
  const all = (kind) => [...bars[kind], ...bars.setups[kind].map((row) => [...row, "setup"])];
  const ahead = all("expected").map(([device, label, from, ...rest]) => [device, label, Math.max(from, time), ...rest]);
  const closedHours = (device) => {
    const { calendar, setup } = (device.kind !== "vehicle" && machineOf(device.name)) || {};
    const [name, style, what] = calendar ? [calendar, null, "Closed"] : [setup?.calendar, "for-setups", "No set-ups"];
    const shade = ([from, to]) =>
      x(to) > x(from) &&
      h(
        "rect.closed",
        { class: style, x: x(from), y: rows.get(keyOf(device)), width: x(to) - x(from), height: pitch },
        h("title", null, `${what} until ${moment(to)}`),
      );
    return name && bars.closed[name].map(shade);
  };
  const hasNow = time >= start && time <= start + span;
  const marks = ticks(start, span, width - LABELS);
  const name = (text) => ([...text].length > 12 ? `${[...text].slice(0, 11).join("")}…` : text);
  return h(
    "div.gantt",
    {
      ...dragging(span, width),
      class: pitch > 22 ? null : "tight",
      tabindex: 0,
      role: "group",
      "aria-label": "Gantt chart. The arrow keys move it.",
      onkeydown: panByKey,
    },
    h(
      "svg.axis",
      { width, height: 26 },
      marks.map(
        ({ at, text, isDay }) =>
          (!hasNow || Math.abs(x(at) - x(time)) > (isDay ? 56 : 44)) &&
          x(at) < width - 28 &&
          x(at) > LABELS + (hasClock() ? 20 : -1) &&
          h("text", { x: x(at), y: 17, class: isDay && "day" }, text),
      ),
      hasClock() && h("text.day", { x: LABELS / 2, y: 17 }, written(dateOf(start), "weekday", "day")),
      hasNow &&
        h(
          "g.now",
          { transform: `translate(${x(time)})` },
          h("rect", { x: -19, y: 4, width: 38, height: 18, rx: 9 }),
          h("text", { y: 17 }, "now"),
          h("path", { d: "M0 22v4" }),
        ),
    ),
    h(
      "svg",
      { width, height },
      patterns(),
      devices.map((device, row) =>
        h(
          "g.row",
          { class: row % 2 ? null : "odd", transform: `translate(0,${row * pitch})` },
          h("rect", { x: 8, width: width - RIGHT - 8, height: pitch, rx: 4 }),
          h("text", { x: 16, y: pitch / 2 + 4 }, name(device.name), h("title", null, device.name)),
        ),
      ),
      h("path.grid", { d: marks.map(({ at }) => `M${x(at).toFixed(1)} 0V${height}`).join("") }),
      h("g", null, devices.map(closedHours)),
      h("g", null, visible(all("planned")).map(bar("planned"))),
      h("g", null, visible(ahead).map(bar("expected"))),
      h("g", null, visible(all("actual")).map(bar("actual"))),
      hasNow && h("g.now", null, h("path", { d: `M${x(time)} 0V${height}` })),
    ),
  );
}

function patterns() {
  const pattern = (id, d) =>
    h(
      "pattern",
      { id, width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
      h("rect", { width: 6, height: 6 }),
      h("path", { d }),
    );
  const hatches = { blocked: "M3 0v6", down: "M3 0v6M0 3h6", setup: "M0 3h6" };
  return h("defs", null, Object.entries(hatches).map(([name, d]) => pattern(`${name}-hatch`, d)));
}

function panByKey(event) {
  const share = { ArrowLeft: -0.1, ArrowRight: 0.1 }[event.key];
  if (!share) return;
  event.preventDefault();
  pan(share);
}

/** A drag moves the chart, and a tap selects a part. */
function dragging(span, width) {
  return {
    onpointerdown(event) {
      if (!event.button)
        drag = { x: event.clientX, start: shown().start, part: event.target.closest(".bar")?.dataset.part };
    },
    onpointermove(event) {
      if (!drag || !event.buttons || !(drag.moved ||= Math.abs(event.clientX - drag.x) > 5)) return;
      look({ span, start: Math.max(drag.start - ((event.clientX - drag.x) * span) / (width - LABELS - RIGHT), 0) });
    },
    onpointerup() {
      if (drag?.part && !drag.moved) select(drag.part === store.selection.part ? {} : { part: drag.part });
      drag = null;
    },
    onpointercancel: () => (drag = null),
  };
}
