// The selected part or device: why it waits, and what can be done with it. And the list to select from.

import { action, cancel, disable, enable, familyButton, hold, prioritise, unhold } from "./actions.js";
import { rulingButton } from "./alarms.js";
import { cycleRing } from "./cycles.js";
import { h } from "./dom.js";
import { capital, doing, duration, fateTag, moment, palletTag, partName, short, waitText, withCommands } from "./format.js";
import { icon } from "./icons.js";
import { taskName } from "./people.js";
import { allSlots, isBeingSetUp, keyOf, machineOf, search, select, stations, store } from "./store.js";
import { stationLink, taskButtons } from "./tasks.js";

const STAGES = {
  waiting: "waits at",
  moving: "moving to",
  delivered: "arrived on",
  working: "working on",
  finished: "blocks",
};
/** For a part in a slot where no work is done on it. */
const RESTS = { buffer: "rests on", parked: "parked on", gripped: "in gripper" };
const MOST_MACHINES_NAMED = 4;

function whereIs({ id, place, stage, step_kind: kind, fate }) {
  if (allSlots().some(({ part, waits_until: until }) => until && part === id)) return `Off shift on ${place}`;
  if (!place) return stage === "scrapped" ? "Taken out" : "Lifted out";
  if (stage === "waiting" && store.state.pallets.some(({ home }) => home === place)) return "Not on a pallet yet";
  const isParkedByChoice = kind !== "parked" || fate === "finished";
  return capital(`${(stage === "finished" && isParkedByChoice && RESTS[kind]) || STAGES[stage]} ${place}`);
}

export function inspector() {
  const { selection, detail, state } = store;
  const device =
    selection.part && !selection.device
      ? allSlots().find((slot) => slot.part === selection.part)
      : [...state.devices, ...state.slots].find((other) => keyOf(other) === selection.device);
  if (!selection.part && !device) return null;
  const close = h("button.quiet", { "aria-label": "Close", onclick: () => select({}) }, icon("down"));
  return [
    h(
      "div.head",
      null,
      h("h2", null, selection.part ? partName(selection.part, detail?.product) : device.name),
      detail && [fateTag(detail), palletTag(detail)],
      close,
    ),
    selection.part && detail && (detail.gone ? h("p.note", null, withCommands(detail.gone)) : aboutPart(detail)),
    device && [aboutDevice(device), device.kind !== "vehicle" && machineOf(device.name) && [aboutFamily(device), aboutTask(device)]],
  ];
}

function aboutPart(part) {
  const { id, stage, why, order } = part;
  if (stage === "scrapped") return aboutScrapped(id);
  const alarm = store.state.alarms.find((active) => active.part === id)?.key;
  const refusal = why.find((wait) => wait.cycle.length);
  const open = stage === "moving" || stage === "working";
  const inside = stage !== "waiting" && stage !== "aside";
  const rulings = ["here", open && "done", open && "retry", inside && "lift", part.fate !== "scrapped" && "scrap"].filter(Boolean);
  const holding = part.held
    ? action("Let it go on", () => unhold(id), { key: "hold", style: "primary" })
    : action("Hold", () => hold(id), { key: "hold" });
  return [
    h(
      "div.block",
      { key: "why" },
      h("h3", null, open && !part.doubt ? "What it is doing" : "Why it waits"),
      h(
        "ol.why",
        null,
        why.map((wait) => h("li", { key: wait.part, class: wait.refused && "refused" }, reason(wait, id))),
      ),
      refusal &&
        h(
          "figure",
          null,
          cycleRing(refusal, store.cell, allSlots()),
          h("figcaption", null, "Each would wait for the next, for ever."),
        ),
    ),
    h(
      "div.block",
      { key: "route" },
      h("h3", null, "Route of ", h("bdi", null, part.product)),
      h("ol.route", null, route(part)),
      h(
        "div.buttons",
        null,
        holding,
        rulings.map((name) => rulingButton(name, id, alarm)),
      ),
    ),
    h(
      "div.block.row",
      { key: "order" },
      h(
        "p",
        null,
        h("b", null, order.id),
        h("span", null, `${order.finished} of ${order.quantity} out, priority ${short(order.priority)}`),
      ),
      h("div.buttons", null, orderButtons(order)),
    ),
  ];
}

function aboutScrapped(id) {
  return h(
    "div.block",
    { key: "scrapped" },
    h("p", null, "It has been scrapped. If that was a mistake, say where it is, and it counts again."),
    h("div.buttons", null, rulingButton("here", id)),
  );
}

/** One item for each step, and one for where the part is if that is between two. */
function route(part) {
  const { after_step: after, fate } = part;
  const between = h("li", { "aria-current": "step" }, fate === "rejected" ? "Failed, goes to the rejects" : whereIs(part));
  const items = [...new Set(part.route.map(({ step }) => step))].map((number) => {
    const choices = part.route.filter(({ step }) => step === number);
    const [{ time, skipped }] = choices;
    const names = choices.map(({ machine }) => machine);
    const isDropped = fate === "scrapped" || (fate === "rejected" && number > (after ?? Infinity));
    const props = {
      class: (skipped || isDropped) && "skipped",
      "aria-current": number === part.step && "step",
      title: `Step ${number} on ${names.join(" or ")}: ${skipped ? "not for this part" : duration(time)}`,
    };
    const text = names.length > MOST_MACHINES_NAMED ? `${names[0]} or ${names.length - 1} others` : names.join(" or ");
    return [h("li", props, h("i", null, number), text), number === after && between];
  });
  const home = fate === "scrapped" && h("li", { "aria-current": "step" }, "The empty pallet goes home");
  return [after === 0 && between, items, home];
}

/** Each text begins with its part's name, which becomes a link. */
function reason(wait, selected) {
  const [part, text] = [wait.part, waitText(wait)];
  if (part === selected || !text.startsWith(part)) return text;
  return [h("button.link", { onclick: () => select({ part }) }, part), text.slice(part.length)];
}

export function orderButtons(order) {
  return [
    action("Priority", () => prioritise(order), { name: `Priority of ${order.id}` }),
    order.waiting > 0 && action("Cancel", () => cancel(order), { name: `Cancel ${order.id}`, style: "danger" }),
  ];
}

function aboutDevice(device) {
  const { command, name } = device;
  const key = keyOf(device);
  const way = command && device.kind === "vehicle" && `${command.from ? ` from ${command.from}` : ""} to ${command.to}`;
  const until = device.waits_until && ` until ${moment(device.waits_until)}`;
  const button = device.in_service
    ? action("Take out of service", () => disable(key, name), { key: "service" })
    : action("Put back in service", () => enable(key), { key: "service", style: "primary" });
  return h(
    "div.block.row",
    { key: "device" },
    h("p", null, h("b", null, name), h("span", null, doing(device), way, until)),
    h("div.buttons", null, button),
  );
}

function aboutFamily(slot) {
  const { name, family } = slot;
  if (!machineOf(name).setup) return null;
  const text = isBeingSetUp(slot) ? `Changing to ${family}` : (family ?? "Not known");
  return h(
    "div.block.row",
    { key: "family" },
    h("p", null, h("b", null, "Family"), h("span", null, text)),
    h("div.buttons", null, familyButton(name)),
  );
}

function aboutTask({ name }) {
  if (!stations().includes(machineOf(name))) return null;
  const task = store.state.tasks.find(({ slot }) => slot === name);
  return h(
    "div.block.row",
    { key: "task" },
    h("p", null, h("b", null, task ? taskName(task) : "No open task"), h("span", null, stationLink("Its station page", name))),
    h("div.buttons", null, task && taskButtons(task)),
  );
}

export function parts() {
  const { parts: found, selection } = store;
  const listed = found && [...found.parts, ...found.scrapped];
  const row = (part, index) => {
    const { id, product, stage, step_kind: kind, held, doubt } = part;
    return h(
      "li",
      { key: id },
      h(
        "button",
        {
          "data-part": id,
          tabindex: index ? -1 : 0,
          "aria-pressed": String(selection.part === id),
          onclick: () => select(selection.part === id ? {} : { part: id }),
        },
        partName(id, product),
        held && h("span.tag", null, "held"),
        fateTag(part),
        h("span.where", { class: doubt ? "doubt" : kind === "work" && stage }, doubt ? "In doubt" : whereIs(part)),
      ),
    );
  };
  const box = {
    id: "search",
    type: "search",
    placeholder: "Find a part",
    "aria-label": "Find a part",
    maxlength: 200,
    autocomplete: "off",
  };
  return [
    h("div.head", null, h("h2", null, "Parts"), h("input", { ...box, oninput: ({ target }) => search(target.value) })),
    h("ul.parts", { onkeydown: stepFocus }, listed?.map(row)),
    found?.more && h("p.note", null, "There are more. Type a part's or an order's name."),
    listed?.length === 0 &&
      h(
        "p.note",
        null,
        store.search ? "No waiting part, and none in the cell, has that name." : "No part waits or is in the cell.",
      ),
  ];
}

function stepFocus(event) {
  const side = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
  if (!side) return;
  event.preventDefault();
  event.target.closest("li")?.[side]?.firstChild.focus();
}
