// The selected part or device: why it waits, and what can be done with it. And the list to select from.

import { action, cancel, disable, enable, hold, prioritise, unhold } from "./actions.js";
import { rulingButton } from "./alarms.js";
import { cycleRing } from "./cycles.js";
import { h } from "./dom.js";
import { capital, doing, duration, partName, short, waitText, withCommands } from "./format.js";
import { icon } from "./icons.js";
import { keyOf, search, select, store } from "./store.js";

const STAGES = {
  waiting: "waits at",
  moving: "moving to",
  delivered: "arrived on",
  working: "working on",
  finished: "blocks",
};

export function inspector() {
  const { selection, detail, state } = store;
  const device = state.devices.find((other) =>
    selection.part && !selection.device
      ? other.part === selection.part && other.kind === "machine"
      : keyOf(other) === selection.device,
  );
  if (!selection.part && !device) return null;
  const close = h("button.quiet", { "aria-label": "Close", onclick: () => select({}) }, icon("down"));
  return [
    h("div.head", null, h("h2", null, selection.part ? partName(selection.part, detail?.product) : device.name), close),
    selection.part && detail && (detail.gone ? h("p.note", null, withCommands(detail.gone)) : aboutPart(detail)),
    device && aboutDevice(device),
  ];
}

function aboutPart(part) {
  const { id, stage, why, route, order } = part;
  const { state, cell } = store;
  const alarm = state.alarms.find((active) => active.part === id)?.key;
  const refusal = why.find((wait) => wait.cycle.length);
  const open = stage === "moving" || stage === "working";
  const inside = stage !== "waiting" && stage !== "aside";
  const rulings = ["here", open && "done", open && "retry", inside && "lift", "scrap"].filter(Boolean);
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
          cycleRing(refusal, cell.machines, state.devices),
          h("figcaption", null, "Each would wait for the next, for ever."),
        ),
    ),
    h(
      "div.block",
      { key: "route" },
      h("h3", null, "Route of ", h("bdi", null, part.product)),
      h(
        "ol.route",
        null,
        route.map(({ step, machine, time }) =>
          h(
            "li",
            { "aria-current": step === part.step && "step", title: `Step ${step}: ${duration(time)}` },
            h("i", null, step),
            machine,
          ),
        ),
      ),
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
  const way =
    command && command.action !== "start" && `${command.from ? ` from ${command.from}` : ""} to ${command.to}`;
  const button = device.in_service
    ? action("Take out of service", () => disable(key, name), { key: "service" })
    : action("Put back in service", () => enable(key), { key: "service", style: "primary" });
  return h(
    "div.block.row",
    { key: "device" },
    h("p", null, h("b", null, name), h("span", null, doing(device), way)),
    h("div.buttons", null, button),
  );
}

export function parts() {
  const { parts: found, selection } = store;
  const row = ({ id, product, place, stage, held, doubt }, index) =>
    h(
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
        h(
          "span.where",
          { class: doubt ? "doubt" : stage },
          doubt ? "In doubt" : place ? capital(`${STAGES[stage]} ${place}`) : "Lifted out",
        ),
      ),
    );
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
    h("ul.parts", { onkeydown: stepFocus }, found?.parts.map(row)),
    found?.more && h("p.note", null, "There are more. Type a part's or an order's name."),
    found?.parts.length === 0 &&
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
