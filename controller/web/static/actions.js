// Everything that an operator can change: the actions of `unjam ctl`.

import { hasToken, newId, post } from "./api.js";
import { ask, askForToken, field, toast } from "./dialogs.js";
import { h } from "./dom.js";
import { capital, count, fromNow, short, whole } from "./format.js";
import { icon } from "./icons.js";
import { isStale, machineOf, readPart, refresh, store } from "./store.js";

const UPLOAD_BYTES = 1 << 20;
const NO_ANSWER = "The controller did not answer, so this may or may not have been done. Look before you repeat it.";

/**
 * A button that changes something. It is off while the page may be showing the past.
 * Opposites, such as Pause and Resume, share a `key`, so that the button keeps the focus.
 */
export function action(label, run, { style = "", sign, name, key = label } = {}) {
  const props = { key, class: style, type: "button", disabled: isStale(), "aria-label": name, onclick: run };
  return h("button", props, sign && icon(sign), h("span", null, label));
}

const unlock = async () => hasToken() || Boolean(await askForToken());

async function call(path, query, body) {
  try {
    const answer = await post(path, query, body);
    if (answer.status !== 401) return answer.body;
    return (await unlock()) ? call(path, query, body) : null;
  } catch {
    return { ok: false, text: NO_ANSWER };
  }
}

async function report(answering) {
  const answer = await answering;
  if (!answer) return;
  await refresh();
  toast(answer.ok || answer.text === NO_ANSWER ? answer.text : `Refused: ${answer.text}`, answer.ok);
}

/** `question` is asked first, and `more` makes further keys of its answers. */
async function request(keys, question, more = () => ({})) {
  if (!(await unlock())) return;
  const fields = question ? await ask(question) : {};
  if (fields) await report(call("api/requests", null, JSON.stringify({ id: newId(), ...keys, ...more(fields) })));
}

const warning = (title, text, confirm, danger = true) => ({ title, body: h("p", null, text), confirm, danger });

export const pause = () => request({ action: "pause" });
export const resume = () => request({ action: "resume" });
export const hold = (part) => request({ action: "hold", part });
export const unhold = (part) => request({ action: "unhold", part });
export const enable = (device, alarm) => request({ action: "enable", device, alarm });

export function drain() {
  const text = "The parts in the cell are finished, and no other is released until you resume.";
  return request({ action: "drain" }, warning("Drain the cell?", text, "Drain", false));
}

export function disable(device, name) {
  const text = "It ends what it is doing, and gets nothing new until you put it back.";
  return request({ action: "disable", device }, warning(`Take ${name} out of service?`, text, "Take it out"));
}

export function cancel({ id, waiting, in_cell: inside }) {
  const text = `This drops its ${count(waiting, "waiting part")} for good. ${inside ? "Those in the cell are finished." : ""}`;
  return request({ action: "cancel", order: id }, warning(`Cancel ${id}?`, text, "Cancel the order"));
}

export function prioritise({ id, priority }) {
  const input = h("input", {
    name: "priority",
    type: "number",
    min: 0.001,
    max: 1e6,
    step: "any",
    required: true,
    value: priority,
  });
  const question = { title: `Priority of ${id}`, body: field("Higher is more urgent", input), confirm: "Set priority" };
  return request({ action: "priority", order: id }, question, (fields) => ({ priority: Number(fields.priority) }));
}

/** It answers no alarm, so that it is not refused when "low" turns into "empty" while the question is open. */
export function restockButton(place, isDue) {
  const isInput = store.cell.places.find(({ name }) => name === place).kind === "input";
  const [verb, state, text] = isInput
    ? ["Refill", "full", "Every nest must hold a part. The next one is picked from nest 1."]
    : ["Empty", "empty", "Every nest must be free. The next part is dropped into nest 1."];
  const question = warning(`Is ${place} ${state}?`, text, `It is ${state}`, false);
  const run = () => request({ action: verb.toLowerCase(), place }, question);
  return action(verb, run, { name: `${verb} ${place}`, style: isDue ? "primary" : "" });
}

/** It asks first, since a list of tasks may shift under the pointer. */
export function confirmTask(task, name, result) {
  const [verb, confirm] = { pass: ["passed", "It has passed"], fail: ["failed", "It has failed"] }[result] ?? [];
  const title = verb ? `Has ${task.part} ${verb}?` : `Is the task at ${task.slot} done?`;
  const then = task.action === "setup" ? "A part may then be sent there at once." : "The part may then be fetched at once.";
  const question = warning(title, `${name}. ${then}`, confirm ?? "It is done", result === "fail");
  return request({ action: "confirm", task: task.id, result }, question);
}

export function familyButton(place, alarm) {
  const option = (name) => h("option", { value: name }, name);
  const choices = [h("option", { value: "" }, "Choose a family"), machineOf(place).setup.families.map(option)];
  const body = [
    h("p", null, "Look first. Parts of that family are then sent there with no set-up."),
    field("Family", h("select", { name: "family", required: true }, choices)),
  ];
  const question = { title: `How is ${place} set up?`, body, confirm: "It is set up so", danger: true };
  return action("Say how it is set up", () => request({ action: "family", place, alarm }, question, (fields) => fields));
}

// Rulings. Each carries the key of the alarm that it answers, and is refused once that alarm has ended.

export function scrap(part, alarm) {
  const text = "Take it out of the cell first. Its place then counts as empty, and another part may be sent there at once.";
  return request({ action: "scrap", part, alarm }, warning(`Scrap ${part}?`, text, "Scrap it"));
}

export function lift(part, alarm) {
  const text = "Its slot then counts as empty. You can put it back later, or scrap it.";
  return request({ action: "lift", part, alarm }, warning(`Have you lifted ${part} out?`, text, "It is lifted out"));
}

export function done(part, alarm) {
  const text = "Its open move or step then counts as carried out, and it goes on.";
  return request({ action: "done", part, alarm }, warning(`Is the work on ${part} done?`, text, "It is done"));
}

export function pass(part, alarm) {
  const text = "Its step then counts as carried out, and it goes on as a good part.";
  const question = warning(`Has ${part} passed?`, text, "It has passed");
  return request({ action: "done", result: "pass", part, alarm }, question);
}

export function fail(part, alarm) {
  const text = "Leave it where it is. It is carried to the rejects and, unless its order is cancelled, another is made.";
  const question = warning(`Has ${part} failed?`, text, "It has failed");
  return request({ action: "done", result: "fail", part, alarm }, question);
}

export function retry(part, alarm) {
  const text = "Its open move or step then counts as not carried out, and is commanded again.";
  return request({ action: "retry", part, alarm }, warning(`Do the work on ${part} again?`, text, "Do it again"));
}

export async function here(part, alarm) {
  // Without an answer it still asks, and the controller says what is missing.
  const { pallets = [], pallet: last, fate, stage } = (await readPart(part).catch(() => null))?.body ?? {};
  const isScrapped = fate === "scrapped";
  const option = (name) => h("option", { value: name, selected: name === last }, name);
  const places = [h("option", { value: "" }, "Choose a place"), placeOptions()];
  const palletChoice = h("select", { name: "pallet" }, h("option", { value: "" }, "Choose"), pallets.map(option));
  const body = [
    h("p", null, "Look first. The cell moves on what you say here."),
    isScrapped && stage === "scrapped" && h("p", null, "It then no longer counts as scrapped."),
    isScrapped && stage !== "scrapped" && h("p", null, "To undo the scrap, also give the step that it needs."),
    field("Place", h("select", { name: "place", required: true }, places)),
    field(
      "The step that it needs there, if not simply the next",
      h("input", { name: "step", type: "number", min: 1, max: 1e6 }),
    ),
    pallets.length > 0 && field("Its pallet, if it is in the cell", palletChoice),
  ];
  const question = { title: `Where is ${part}?`, body, confirm: "It is there", danger: true };
  return request({ action: "here", part, alarm }, question, ({ place, step, pallet }) => ({
    place,
    step: step ? Number(step) : undefined,
    pallet: pallet || undefined,
  }));
}

function placeOptions() {
  const { places, grippers } = store.cell;
  const all = [...places, { kind: "gripper", slots: Object.values(grippers).flat() }];
  return ["input", "machine", "buffer", "gripper", "output"].map((kind) => {
    const names = all.filter((place) => place.kind === kind).flatMap((place) => place.slots ?? [place.name]);
    const options = names.map((name) => h("option", { value: name }, name));
    return names.length > 0 && h("optgroup", { label: `${capital(kind)}s` }, options);
  });
}

/** The file is read to show what it holds, again after each question about its words, and once more to add it. */
export async function upload(file, means = []) {
  if (!(await unlock())) return;
  const query = [["name", file.name], ["id", newId()], ...means.map((pair) => ["means", pair])];
  const data = file.size <= UPLOAD_BYTES ? await file.arrayBuffer() : null;
  const found = data
    ? await call("api/orders", [...query, ["check", 1]], data)
    : { ok: false, text: `${file.name}: larger than the limit of 1 MiB. Split the file.` };
  if (!found) return;
  if (Object.keys(found.unclear ?? {}).length) {
    const said = await askForMeanings(found);
    if (said) await upload(file, [...means, ...said]);
  } else if (!found.ok) {
    await ask({ title: "No order was added", body: h("p.complaint", null, found.text) });
  } else if (!found.count) {
    await ask({ title: "The file has no order to add", body: remarks(found) });
  } else {
    const title = `Add ${count(found.count, "order")} with ${count(found.parts, "part")}?`;
    if (!(await ask({ title, body: [remarks(found), preview(found)], confirm: "Add them" }))) return;
    // The operator has just read the remarks, which follow the answer's first line.
    await report(call("api/orders", query, data).then((answer) => (answer?.remarks ? firstLine(answer) : answer)));
  }
}

const firstLine = (answer) => ({ ...answer, text: answer.text.split("\n")[0] });
const remarks = (found) => found.remarks.map((text) => h("p", null, text));

const MEANINGS = { make: "Make these orders", skip: "Leave these orders out", ignore: "Ignore this column" };

/** Resolves to texts such as "Waiting=make". Nothing is chosen beforehand. */
async function askForMeanings({ text, unclear }) {
  const words = Object.keys(unclear);
  const option = (meaning) => h("option", { value: meaning }, MEANINGS[meaning] ?? `Read this column as "${meaning}"`);
  const choose = (word, index) =>
    h("select", { name: index, required: true }, h("option", { value: "" }, "Choose"), unclear[word].map(option));
  const causes = text.split("\n").map((line) => h("p", null, line.replace(/ [^.?]*, or give --means .*/, "")));
  const body = [causes, words.map((word, index) => field(word, choose(word, index)))];
  const said = await ask({ title: "What does the file mean?", body, confirm: "Go on" });
  return said && words.map((word, index) => `${word}=${said[index]}`);
}

function preview({ orders, count: all }) {
  const heads = ["order", "product", "quantity", "release", "due", "priority"];
  const row = (order) => [
    order.id ?? order.product,
    order.product,
    whole(order.quantity),
    order.release > store.state.time ? fromNow(order.release) : "now",
    order.due === null ? "" : fromNow(order.due),
    short(order.priority),
  ];
  return [
    h(
      "div.scroll",
      null,
      h(
        "table",
        null,
        h(
          "thead",
          null,
          h(
            "tr",
            null,
            heads.map((head) => h("th", null, capital(head))),
          ),
        ),
        h(
          "tbody",
          null,
          orders.map((order) =>
            h(
              "tr",
              null,
              row(order).map((text) => h("td", null, text)),
            ),
          ),
        ),
      ),
    ),
    all > orders.length && h("p.note", null, `And ${whole(all - orders.length)} more.`),
  ];
}
