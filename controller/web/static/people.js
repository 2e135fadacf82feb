// Tasks and "Can I go home?" in words, for the main page and the station page.

import { h } from "./dom.js";
import { duration, fromNow, moment, withCommands } from "./format.js";
import { icon } from "./icons.js";
import { allSlots, store } from "./store.js";

/** The run's time, `seconds` of the clock after an answer was made. */
const after = (answer, seconds) => answer.time + (seconds * store.cell.speed) / store.cell.unit_s;

export const taskName = ({ action, family, part, step }) =>
  action === "setup" ? `Set up for ${family}` : `${part}, step ${step}`;

export function taskTime(task) {
  if (task.overdue) return h("span.tag.late", null, "Overdue");
  const { waits_until: begins, command } = allSlots().find(({ name }) => name === task.slot);
  if (begins) return h("span.tag.shift", null, `For the shift at ${moment(begins)}`);
  return h("span.due", null, `Due ${moment(command.end)}`);
}

export function taskDetails({ action, product, pallet, parameters = {} }) {
  const own = Object.entries({ Pallet: pallet, Product: action !== "setup" && product }).filter(([, value]) => value);
  const pair = ([name, value]) => h("div", null, h("dt", null, name), h("dd", null, h("bdi", null, String(value))));
  return h("dl.details", null, [...own, ...Object.entries(parameters)].map(pair));
}

/** `choose` takes the tasks that concern the page. */
export function comingTasks(choose, most) {
  const { board, state } = store;
  if (!board?.coming) return h("p.note", null, board ? "Not known: the controller has not said." : "Working it out…");
  const row = (task) => {
    const time = Math.max(after(board, task.in_s), state.time);
    return h(
      "li",
      null,
      h("p.when", null, h("b", null, moment(time)), h("span", null, fromNow(time))),
      h("p", null, h("b", null, taskName(task)), h("span", null, task.slot, task.pallet && ` · pallet ${task.pallet}`)),
    );
  };
  // The board is older than the state, so some of what it expects may be open by now.
  const opened = state.tasks.filter(({ id }) => !board.tasks.some((known) => known.id === id));
  const begun = opened.map((open) => board.coming.find((t) => t.slot === open.slot && taskName(t) === taskName(open)));
  const tasks = choose(board.coming.filter((task) => !begun.includes(task))).slice(0, most);
  return tasks.length ? h("ol.coming", null, tasks.map(row)) : h("p.note", null, "No further task is planned yet.");
}

/** `remedy` may give a button for one of the stops. */
export function goingHome(remedy = () => null) {
  if (!store.cell.needs_attendance) return null;
  const head = h("div.head", null, h("h2", null, "Can I go home?"));
  const { unattended: answer, state } = store;
  if (!answer?.forecast)
    return [head, h("p.note", null, answer ? "Not known: the controller has not said." : "Working it out…")];
  const { forecast } = answer;
  const { at_least: atLeast, stops, advice } = forecast;
  const until = after(answer, forecast.in_s);
  const timeOf = (date) => date && until + (Date.parse(date) - Date.parse(forecast.until)) / 1000 / store.cell.unit_s;
  const [due, helped] = [forecast.people_due, forecast.until_if_done].map(timeOf);
  const idle = due - Math.max(until, state.time);
  const hasStopped = !atLeast && until <= state.time;
  const stop = (each) => h("li", { "data-stop": each.kind }, icon("blocked"), h("span", null, each.text), remedy(each));
  return [
    head,
    h(
      "div.unattended",
      null,
      h(
        "p.until",
        { class: hasStopped && "stopped" },
        h("b", null, hasStopped ? "Alone, it can do nothing now" : `Works until ${atLeast ? "at least " : ""}${moment(until)}`),
        !hasStopped && h("span", null, `${duration(Math.max(until - state.time, 0))} with nobody there`),
      ),
      due && h("p", null, `People are next due ${moment(due)}`, ".", idle > 0 && !atLeast && ` The cell would stand still for ${duration(idle)}.`),
      advice.length > 0 && [
        h("h3", null, helped ? `To make it last until ${moment(helped)}` : "To do now"),
        h(
          "ul.advice",
          null,
          advice.map((sentence) => h("li", null, icon("driving"), h("span", null, withCommands(sentence)))),
        ),
      ],
      stops.length > 0 && [h("h3", null, "What will stop it"), h("ul.stops", null, stops.map(stop))],
    ),
  ];
}
