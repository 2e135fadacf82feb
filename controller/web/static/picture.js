// The live picture of the cell.

import { cycleOnFloor } from "./cycles.js";
import { byId, clamp, h, px } from "./dom.js";
import { layOut } from "./floor.js";
import { activityName, briefly, capital, doing, moment, palletTag, partName, waitText } from "./format.js";
import { icon } from "./icons.js";
import { pallets, port } from "./stock.js";
import { allSlots, isBeingSetUp, isStale, keyOf, machineOf, now, select, store, vehicles } from "./store.js";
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
  const slots = new Map(allSlots().map((slot) => [slot.name, slot]));
  const refusal = selection.part
    ? detail?.why?.find((wait) => wait.refused)
    : (state.refusals.find((wait) => wait.cycle.length) ?? state.refusals[0]);
  const size = { width: floor.width, height: floor.height };
  return [
    h(
      "div.head",
      null,
      h("h2", null, "The cell"),
      h("ul.legend", null, activities().map(legend)),
    ),
    h(
      "div.scroll",
      null,
      h(
        "div.floor",
        { class: floor.size.name, style: { width: px(floor.width), height: px(floor.height) }, onkeydown: stepFocus },
        h("svg.track", { ...size, "aria-hidden": "true" }, drawn.track),
        floor.cards.map((card) => (card.slots ? holder(card, slots, floor.size, refusal) : port(card, box(card)))),
        h("div", { id: "vehicles" }, vehicles().map((device) => vehicle(device, slots, refusal))),
        h("svg.overlay", { ...size, "aria-hidden": "true" }, refusal && cycleOnFloor(refusal, floor)),
      ),
    ),
    pallets(),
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

function activities() {
  const { cell, state } = store;
  const holding = state.slots.some(({ kind }) => kind !== "manual") && "holding";
  const special = [cell.machines.some(({ setup }) => setup) && "setup", state.starts_at && "off_shift"];
  return ["working", ...special, "blocked", holding, "reserved", "idle", "down"].filter(Boolean);
}

const legend = (activity) =>
  h("li", null, h("span.swatch.state", { class: activity }, icon(activity)), activityName(activity));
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

/** A machine or a buffer. */
function holder(card, slots, size, refusal) {
  const style = { ...box(card), "--columns": card.columns, "--head": px(size.head), "--pad": px(size.pad) };
  const isInCycle = refusal?.cycle.some((name) => name === card.name || card.slots.includes(name));
  return h(
    "div.card",
    { key: `machine ${card.name}`, class: `${card.kind}${isInCycle ? " in-cycle" : ""}`, style },
    h("h3", { title: card.name }, card.name, machineOf(card.slots[0])?.manual && h("small", null, icon("person"), "manual")),
    card.slots.map((name) => slot(slots.get(name))),
  );
}

function deviceProps(device) {
  const { selection, state } = store;
  const key = keyOf(device);
  const chosen = selection.part ? selection.part === device.part : selection.device === key;
  const remarks = [
    device.waits_until && `until ${moment(device.waits_until)}`,
    device.pallet && `on ${device.pallet}`,
    device.held && "held",
    loss(device),
    familyText(device),
  ];
  const label = [device.name, doing(device), device.part, ...remarks].filter(Boolean).join(", ");
  // The picture is one stop for the Tab key. The arrow keys move within it.
  const first = keyOf(state.devices.find((other) => other.kind === "machine") ?? state.devices[0]);
  return {
    key,
    class: device.activity,
    "data-device": key,
    "data-lost": Boolean(loss(device)),
    "aria-label": label,
    "aria-pressed": String(chosen),
    title: label,
    tabindex: key === first ? 0 : -1,
    onclick: () => select(chosen ? {} : { device: key, part: device.part }),
  };
}

const loss = ({ fate }) => fate !== "finished" && fate;

function familyText(device) {
  if (device.kind === "vehicle" || !machineOf(device.name)?.setup) return null;
  return isBeingSetUp(device) ? `→ ${device.family}` : (device.family ?? "family not known");
}

function slot(device) {
  const { command, activity, part } = device;
  const pallet = store.state.pallets.find(({ home }) => home === device.name);
  if (pallet && activity === "idle") return home(device, pallet);
  const working = ["working", "setup"].includes(activity) && Boolean(command ?? device.ready);
  const left = (working ? (command?.end ?? device.ready) : device.waits_until) - now();
  const isTimed = working || Boolean(device.waits_until);
  const family = familyText(device);
  const share = working && command && clamp(1 - left / (command.end - command.start || 1), 0, 1);
  return h(
    "button.slot.state",
    { ...deviceProps(device), "data-has-part": Boolean(part), "data-has-family": Boolean(family) },
    icon(device.kind === "manual" && activity === "working" ? "person" : activity),
    h("span.word", null, activity !== "down" && loss(device) ? capital(loss(device)) : doing(device)),
    h("span.left", null, device.held ? "held" : isTimed && (left >= 0 ? briefly(left) : `+${briefly(left)}`)),
    part && h("span.load", null, partName(part, device.product), palletTag(device)),
    family && h("span.family", null, family),
    working &&
      command &&
      h("span.progress", { key: `${part} ${command.start}`, style: { transform: `scaleX(${share})` } }),
  );
}

/** A pallet's own slot, while no part is in it. */
function home(device, { name, parts: [part] }) {
  const label = `${device.name}, ${name} is ${part ? `away with ${part}` : "at home, empty"}`;
  return h(
    "button.slot.state.home",
    { ...deviceProps(device), class: part ? "idle" : "stored", "aria-label": label, title: label },
    icon(part ? "idle" : "pallet"),
    h("span.word", null, part ? "Away" : "Empty"),
    h("span.load", null, part && h("span.away", null, part), palletTag({ pallet: name })),
  );
}

function vehicle(device, slots, refusal) {
  const grippers = Object.hasOwn(store.cell.grippers, device.name) && store.cell.grippers[device.name];
  const loaded = !grippers && device.part && device.activity !== "driving";
  const body = h(
    "button.vehicle",
    deviceProps(device),
    icon(device.activity),
    h("span.name", null, device.name),
    loaded && partName(device.part, device.product),
  );
  if (!grippers) return body;
  const isRefused = refusal && (refusal.cycle.includes(device.name) || grippers.includes(refusal.refused));
  return h(
    "div.robot",
    { key: keyOf(device), class: isRefused && "in-cycle" },
    body,
    grippers.map((name) => gripper(slots.get(name))),
  );
}

function gripper(device) {
  const { activity, part, product } = device;
  const empty = activity === "down" ? doing(device) : "Free";
  return h(
    "button.gripper.state",
    deviceProps(device),
    activity !== "holding" && icon(activity),
    part ? partName(part, product) : empty,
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
  drawn.fleet.advance(vehicles(), isStale() ? 0 : seconds).forEach(({ x, y }, index) => {
    const across = `clamp(4px, ${px(x)} - 50%, ${px(drawn.floor.width - 4)} - 100%)`;
    elements[index].style.translate = `${across} calc(${px(y)} - 50%)`;
  });
}
