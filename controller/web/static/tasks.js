// The main page's panels for people: their open tasks, and how long the cell can do without them.

import { action, confirmTask, restockButton } from "./actions.js";
import { h } from "./dom.js";
import { comingTasks, goingHome, taskDetails, taskName, taskTime } from "./people.js";
import { stations, store } from "./store.js";

const COMING_SHOWN = 3;

export const stationLink = (text, at) =>
  h("a", { href: at ? `station?${new URLSearchParams({ at })}` : "station" }, text);

export function taskButtons(task) {
  const button = (label, result) =>
    action(label, () => confirmTask(task, taskName(task), result), {
      key: `${label} ${task.id}`,
      style: result === "fail" ? "danger" : "primary",
    });
  return task.needs_result ? [button("Pass", "pass"), button("Fail", "fail")] : button("Done");
}

export function tasks() {
  if (!stations().length) return null;
  const row = (task) =>
    h(
      "li.block",
      { key: task.id, "data-task": task.slot },
      h("p.where", null, h("b", null, taskName(task)), h("span", null, task.slot)),
      taskDetails(task),
      h("div.buttons", null, taskButtons(task), taskTime(task)),
    );
  const open = store.state.tasks;
  return [
    h("div.head", null, h("h2", null, "Tasks"), stationLink("Station page")),
    open.length ? h("ul.tasks", null, open.map(row)) : h("p.note", null, "None is open."),
    h("div.block", null, h("h3", null, "Next"), comingTasks((all) => all, COMING_SHOWN)),
  ];
}

export const unattended = () =>
  goingHome(({ kind, place }) => (kind === "input" || kind === "output") && restockButton(place, false));
