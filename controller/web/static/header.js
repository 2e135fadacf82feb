// The bar at the top, the warning that data is stale, and the row of figures.

import { action, drain, pause, resume, upload } from "./actions.js";
import { hasToken, keepToken } from "./api.js";
import { askForToken } from "./dialogs.js";
import { byId, h } from "./dom.js";
import { capital, count, duration, isSimulated, moment, short, timeOfDay, today, whole } from "./format.js";
import { icon } from "./icons.js";
import { changed, isOutlookStale, isStale, machineSlots, refresh, silenceMs, store } from "./store.js";

const SIGNS = { running: "working", paused: "pause", draining: "drain", drained: "drain", finished: "check" };

export function header() {
  const { cell, state } = store;
  const logo = h("img", { src: "static/icon.svg", alt: "unjam", width: 30, height: 30 });
  if (!state || store.needsToken) return [logo, h("div.title", null, h("h1", null, "unjam"))];
  const pace = isSimulated() && `simulated at ${short(cell.speed)}×`;
  const about = [today(), pace, `${cell.policy} policy`].filter(Boolean).join(" · ");
  const [style, word, sign] = summary(state);
  return [
    logo,
    h("div.title", null, h("h1", null, cell.name), h("p", null, about)),
    h("span.pill", { id: "state", class: style, role: "status" }, icon(sign), capital(word)),
    state.alarm_count > 0 &&
      h(
        "button.pill.alarmed",
        { onclick: () => byId("alarms").scrollIntoView({ block: "center" }) },
        icon("alarm"),
        count(state.alarm_count, "alarm"),
      ),
    h("div.controls", null, controls(state)),
  ];
}

function summary({ state, standstill }) {
  if (isStale()) return ["unknown", "unknown", "alarm"];
  const isOffShift = !store.state.alarm_count && machineSlots().some((slot) => slot.waits_until);
  if (standstill && isOffShift) return ["off_shift", "waiting for a shift", "off_shift"];
  return standstill ? ["waiting", "standing still", "pause"] : [state, state, SIGNS[state] ?? "idle"];
}

function controls({ mode }) {
  const chosen = ({ target }) => {
    const [file] = target.files;
    if (file) upload(file).finally(() => (target.value = ""));
  };
  const toggleLock = async () => {
    if (hasToken()) keepToken(null);
    else await askForToken();
    changed();
    refresh();
  };
  return [
    mode === "running"
      ? action("Pause", pause, { key: "mode", sign: "pause" })
      : action("Resume", resume, { key: "mode", sign: "working", style: "primary" }),
    mode === "draining" ? action("Pause", pause, { sign: "pause" }) : action("Drain", drain, { sign: "drain" }),
    action("Add orders", () => byId("order-file").click(), { sign: "upload" }),
    h("input", { key: "file", id: "order-file", type: "file", hidden: true, onchange: chosen }),
    h(
      "button.quiet",
      { key: "lock", onclick: toggleLock, title: hasToken() ? "Forget the token" : "Enter the token" },
      icon(hasToken() ? "unlocked" : "locked"),
      h("span", null, hasToken() ? "Lock" : "Unlock"),
    ),
  ];
}

export function banner() {
  const { state } = store;
  // The seconds are hidden from screen readers, which would otherwise read the alert again and again.
  const say = (head, text, age) =>
    h(
      "p.banner",
      null,
      icon("alarm"),
      h("strong", null, head),
      h("span", null, text),
      h("span.age", { "aria-hidden": "true" }, age),
    );
  if (store.needsToken) return null;
  if (isStale()) {
    if (!state) return say("No data.", "The controller does not answer. This page keeps trying.");
    const text = `The controller has not answered since ${timeOfDay(store.heardOnClock, true)}. The cell may have moved since.`;
    return say("This data is stale.", text, `${duration(silenceMs() / 1000 / store.cell.unit_s)} old`);
  }
  if (!state) return null;
  const unheard = state.devices.filter((device) => device.trouble === "unheard").map((device) => device.name);
  if (unheard.length && state.state !== "starting") {
    const names = unheard.length > 4 ? count(unheard.length, "device") : unheard.join(", ");
    const cause = state.waits_for ? `${capital(state.waits_for)}.` : "Nothing moves until each has reported.";
    return say("The picture may be stale.", `The controller has no word from ${names}. ${cause}`);
  }
  if (state.waits_for) return say("Nothing is commanded.", `${capital(state.waits_for)}.`);
  if (state.standstill) return say("Nothing moves.", `${state.standstill}.`);
  return (
    store.outlook &&
    isOutlookStale() &&
    say("The charts and the orders are stale.", "The controller is slow to send them.")
  );
}

export function figures() {
  const { state, outlook } = store;
  const { waiting, in_cell: inside, finished, rejected, scrapped, aside } = state.parts;
  const slots = machineSlots();
  const busy = (activity) => slots.filter((slot) => slot.activity === activity).length;
  const end = outlook?.expected_end ?? null;
  const figure = (name, value, note) =>
    h(
      "div.panel",
      null,
      h("dt", null, name),
      h("dd", null, h("b", { "data-figure": name }, value), h("span", null, note)),
    );
  return [
    figure("Waiting", whole(waiting), outlook && count(outlook.open_orders, "open order")),
    figure("In the cell", whole(inside), `${busy("blocked")} blocked${aside ? `, ${aside} aside` : ""}`),
    figure("Finished", whole(finished), `${rejected ? `${whole(rejected)} rejected, ` : ""}${whole(scrapped ?? 0)} scrapped`),
    figure("Throughput", outlook ? short(outlook.throughput.per_hour) : "–", "parts an hour"),
    figure(
      "All out in",
      end === null ? "–" : duration(Math.max(end - state.time, 0)),
      end !== null && `at ${moment(end)}`,
    ),
  ];
}
