// The active alarms, each with its remedy and the rulings that can end it.

import { action, done, enable, fail, familyButton, here, lift, pass, restockButton, resume, retry, scrap } from "./actions.js";
import { h } from "./dom.js";
import { capital, whole, withCommands } from "./format.js";
import { icon } from "./icons.js";
import { allSlots, isBeingSetUp, keyOf, select, store } from "./store.js";
import { taskButtons } from "./tasks.js";

const RULINGS = {
  move_in_doubt: ["here", "scrap"],
  step_in_doubt: ["done", "retry", "scrap"],
  jam: ["lift", "scrap"],
  part_aside: ["here", "scrap"],
  missing_part: ["here", "scrap"],
  overrun: ["here", "done", "retry"],
  wrong_family: ["lift", "scrap"],
};
const BUTTONS = {
  here: ["Say where it is", here],
  done: ["It is done", done],
  pass: ["Pass", pass],
  fail: ["Fail", fail],
  retry: ["Do it again", retry],
  lift: ["Lift out", lift],
  scrap: ["Scrap", scrap],
};
const ENDED_BY_ENABLING = ["foreign_command", "ruling_overtaken", "repeated_rejects"];
const ENDED_BY_RESUMING = ["journal_in_doubt", "clock_in_doubt"];
const ENDED_BY_A_FAMILY = ["setup_failed", "wrong_family"];
const NOTICES = ["plan_dead", "device_rebooted", "input_low", "output_nearly_full"];

export function rulingButton(name, part, alarm) {
  if (name === "done" && allSlots().some((device) => device.part === part && device.needs_result))
    return ["pass", "fail"].map((result) => rulingButton(result, part, alarm));
  const [label, rule] = BUTTONS[name];
  return action(label, () => rule(part, alarm), { style: name === "scrap" ? "danger" : "" });
}

export function alarms() {
  const { alarms: active, alarm_count: all } = store.state;
  const head = h(
    "div.head",
    null,
    h("h2", null, "Alarms"),
    all ? h("span.count", null, whole(all)) : h("span.all-clear", null, icon("check"), "None"),
  );
  const sorted = [...active].sort((a, b) => rank(a) - rank(b));
  return [
    head,
    h("ul.alarms", { "aria-live": "polite" }, sorted.map(alarm)),
    all > active.length && h("p.note", null, `And ${whole(all - active.length)} more.`),
  ];
}

/** Those that wait for a ruling come first. */
const rank = ({ name }) => (name in RULINGS ? 0 : NOTICES.includes(name) ? 2 : 1);

function alarm({ key, name, text, remedy, part, device, place }) {
  const slot = device?.slice(device.indexOf("/") + 1);
  const task = name === "task_overdue" && store.state.tasks.find((open) => open.slot === slot);
  const isLateSetup = name === "overrun" && allSlots().some((each) => keyOf(each) === device && isBeingSetUp(each));
  const buttons = [
    store.state.stock.some((row) => row.place === place) && restockButton(place, !NOTICES.includes(name)),
    task && taskButtons(task),
    (ENDED_BY_A_FAMILY.includes(name) || isLateSetup) && familyButton(slot, key),
    name === "setup_failed" && action("Try the set-up again", () => enable(device, key)),
    part && RULINGS[name]?.map((ruling) => rulingButton(ruling, part, key)),
    ENDED_BY_ENABLING.includes(name) && action("Put it back in service", () => enable(device, key)),
    ENDED_BY_RESUMING.includes(name) && action("I have checked: resume", resume),
  ].filter(Boolean);
  return h(
    "li.alarm",
    { key, class: NOTICES.includes(name) && "notice", "data-alarm": name },
    h(
      "div.name",
      null,
      icon("alarm"),
      h("h3", null, capital(name.replaceAll("_", " ").replace("setup", "set-up"))),
      (part || device) && h("button.link", { onclick: () => select({ part, device }) }, "Show"),
    ),
    h("p", null, text),
    h("p.remedy", null, withCommands(remedy)),
    buttons.length > 0 && h("div.buttons", null, buttons),
  );
}
