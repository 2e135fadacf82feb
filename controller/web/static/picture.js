// The live picture of the cell.

import { cycleOnFloor } from "./cycles.js";
import { byId, clamp, h, px } from "./dom.js";
import { layOut } from "./floor.js";
import { capital, doing, duration, partName, waitText, whole } from "./format.js";
import { icon } from "./icons.js";
import { isStale, keyOf, now, select, store } from "./store.js";
import { Fleet } from "./vehicles.js";

const NARROWEST = 520;
let drawn = {};

export function picture() {
  const { cell, state, selection, detail } = store;
  const width = Math.max(byId("cell").clientWidth, NARROWEST);
  if (drawn.cell !== cell || drawn.floor.width !== width) {
    const floor = layOut(cell, width);
    drawn = { cell, floor, fleet: new Fleet(floor), track: track(floor) };
  }
  const { floor } = drawn;
  const slots = new Map(state.devices.filter((device) => device.kind === "machine").map((slot) => [slot.name, slot]));
  const refusal = selection.part
    ? detail?.why?.find((wait) => wait.refused)
    : (state.refusals.find((wait) => wait.cycle.length) ?? state.refusals[0]);
  const size = { width: floor.width, height: floor.height };
  return [
    h(
      "div.head",
      null,
      h("h2", null, "The cell"),
      h("ul.legend", null, ["working", "blocked", "reserved", "idle", "down"].map(legend)),
    ),
    h(
      "div.scroll",
      null,
      h(
        "div.floor",
        { class: floor.size.name, style: { width: px(floor.width), height: px(floor.height) }, onkeydown: stepFocus },
        h("svg.track", { ...size, "aria-hidden": "true" }, drawn.track),
        floor.cards.map((card) => (card.slots ? machine(card, slots, floor.size, refusal) : port(card, state.parts))),
        h("div", { id: "vehicles" }, state.devices.filter((device) => device.kind === "vehicle").map(vehicle)),
        h("svg.overlay", { ...size, "aria-hidden": "true" }, refusal && cycleOnFloor(refusal, floor)),
      ),
    ),
    // The line is always there, so that the page does not jump as refusals come and go.
    refusal
      ? h(
          "button.gate.refuses",
          { onclick: () => select({ part: refusal.part }), title: waitText(refusal) },
          icon("refused"),
          h("b", null, "The gate refuses"),
          h("span", null, waitText(refusal)),
        )
      : h(
          "p.gate",
          null,
          icon("check"),
          h(
            "span",
            null,
            `Moves go ${state.follows_plan ? "in the plan's order" : "by priority"}, each through the gate. Select a part to see why it waits.`,
          ),
        ),
  ];
}

const legend = (activity) =>
  h("li", null, h("span.swatch.state", { class: activity }, icon(activity)), capital(activity));
const box = ({ x, y, w, h: height }) => ({ left: px(x), top: px(y), width: px(w), height: px(height) });

function track({ nodes, edges, docks, cards }) {
  const line = (a, b) => `M${a.x.toFixed(1)} ${a.y.toFixed(1)}L${b.x.toFixed(1)} ${b.y.toFixed(1)}`;
  const lanes = new Set(edges.map((edge) => line(...[...edge].sort().map((node) => nodes.get(node)))));
  const stops = cards.flatMap((card) =>
    [...new Set((card.slots ?? [card.name]).map((place) => docks.get(place)))].map((node) => [nodes.get(node), card]),
  );
  const nearest = (point, { x, y, w, h: height }) => ({
    x: clamp(point.x, x + 10, x + w - 10),
    y: clamp(point.y, y + 10, y + height - 10),
  });
  const twoWay = new Set(edges.map((edge) => JSON.stringify(edge)));
  const oneWay = edges
    .filter(([from, to]) => !twoWay.has(JSON.stringify([to, from])))
    .map((edge) => edge.map((node) => nodes.get(node)));
  const chevron = ([a, b]) =>
    h("path.way", {
      d: "M-3-4 2 0-3 4",
      transform: `translate(${(a.x + b.x) / 2} ${(a.y + b.y) / 2}) rotate(${(Math.atan2(b.y - a.y, b.x - a.x) * 180) / Math.PI})`,
    });
  return [
    h("path.spur", { d: stops.map(([dock, card]) => line(dock, nearest(dock, card))).join("") }),
    h("path.lane", { d: [...lanes].join("") }),
    oneWay.map(chevron),
    stops.map(([dock]) => h("circle.dock", { cx: dock.x, cy: dock.y, r: 3.5 })),
  ];
}

function port(card, parts) {
  const [number, word] = card.name === "in" ? [parts.waiting, "waiting"] : [parts.finished, "finished"];
  const props = { key: card.name, style: box(card), role: "img", "aria-label": `${card.name}: ${number} ${word}` };
  return h("div.port", props, h("span", null, card.name), h("b", null, whole(number)));
}

function machine(card, slots, size, refusal) {
  const style = { ...box(card), "--columns": card.columns, "--head": px(size.head), "--pad": px(size.pad) };
  return h(
    "div.card",
    { key: `machine ${card.name}`, class: refusal?.cycle.includes(card.name) && "in-cycle", style },
    h("h3", { title: card.name }, card.name),
    card.slots.map((name) => slot(slots.get(name))),
  );
}

function deviceProps(device) {
  const { selection, state } = store;
  const key = keyOf(device);
  const chosen = selection.part ? selection.part === device.part : selection.device === key;
  const label = [device.name, doing(device), device.part, device.held && "held"].filter(Boolean).join(", ");
  // The picture is one stop for the Tab key. The arrow keys move within it.
  const first = keyOf(state.devices.find((other) => other.kind === "machine") ?? state.devices[0]);
  return {
    key,
    class: device.activity,
    "data-device": key,
    "aria-label": label,
    "aria-pressed": String(chosen),
    title: label,
    tabindex: key === first ? 0 : -1,
    onclick: () => select(chosen ? {} : { device: key, part: device.part }),
  };
}

function slot(device) {
  const { command, activity, part } = device;
  const working = command && activity === "working";
  const left = working && command.end - now();
  const share = working && clamp(1 - left / (command.end - command.start || 1), 0, 1);
  return h(
    "button.slot.state",
    { ...deviceProps(device), "data-has-part": Boolean(part) },
    icon(activity),
    h("span.word", null, doing(device)),
    h("span.left", null, device.held ? "held" : working && (left >= 0 ? duration(left) : `+${duration(left)}`)),
    part && partName(part, device.product),
    working && h("span.progress", { key: `${part} ${command.start}`, style: { transform: `scaleX(${share})` } }),
  );
}

function vehicle(device) {
  const loaded = device.part && device.activity !== "driving";
  return h(
    "button.vehicle",
    deviceProps(device),
    icon(device.activity),
    h("span.name", null, device.name),
    loaded && partName(device.part, device.product),
  );
}

function stepFocus(event) {
  const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (!way) return;
  event.preventDefault();
  const middle = (element) => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return [x + width / 2, y + height / 2];
  };
  const [x, y] = middle(event.target);
  const costs = [...event.currentTarget.querySelectorAll("[data-device]")].map((element) => {
    const [dx, dy] = [middle(element)[0] - x, middle(element)[1] - y];
    const [along, across] = [dx * way[0] + dy * way[1], Math.abs(dx * way[1] + dy * way[0])];
    return { element, cost: along > 1 ? along + 3 * across : Infinity };
  });
  const best = costs.reduce((a, b) => (b.cost < a.cost ? b : a));
  if (best.cost < Infinity) best.element.focus();
}

/** Call for each frame. */
export function moveVehicles(seconds) {
  const elements = byId("vehicles")?.children;
  if (!elements || drawn.cell !== store.cell) return;
  const vehicles = store.state.devices.filter((device) => device.kind === "vehicle");
  drawn.fleet.advance(vehicles, isStale() ? 0 : seconds).forEach(({ x, y }, index) => {
    elements[index].style.translate = `calc(${px(x)} - 50%) calc(${px(y)} - 50%)`;
  });
}
