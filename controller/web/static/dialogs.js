// Questions and notices.

import { isRight, keepToken } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { withCommands } from "./format.js";
import { icon } from "./icons.js";
import { changed, refresh } from "./store.js";

const TOAST_MS = 6000;
let toasts = [];
let entranceComplaint = null;

/**
 * Resolves to the form's fields, or to null if the operator backs out.
 * `check` may return a complaint, which keeps the dialog open.
 */
export function ask({ title, body, confirm, danger = false, check }) {
  const dialog = byId("dialog");
  if (dialog.open) return Promise.resolve(null);
  return new Promise((resolve) => {
    const end = (fields) => {
      dialog.close();
      resolve(fields);
    };
    const submit = async (event) => {
      event.preventDefault();
      const fields = Object.fromEntries(new FormData(event.target));
      const complaint = await check?.(fields);
      if (complaint) draw(complaint);
      else end(fields);
    };
    const draw = (complaint) =>
      patch(
        dialog,
        h(
          "form",
          { onsubmit: submit },
          h("h2", { id: "dialog-title" }, title),
          h("div.fields", null, body),
          complaint && h("p.complaint", { role: "alert" }, complaint),
          h(
            "div.buttons",
            null,
            // Going back comes first, so that it has the focus and Enter destroys nothing.
            h("button", { type: "button", onclick: () => end(null) }, confirm ? "Go back" : "Close"),
            confirm && h(danger ? "button.danger.solid" : "button.primary", null, confirm),
          ),
        ),
      );
    patch(dialog);
    draw();
    dialog.onclose = () => dialog.open || resolve(null);
    dialog.showModal();
  });
}

export const field = (label, control) => h("label.field", null, h("span", null, label), control);

const tokenFields = () => [
  h(
    "p",
    null,
    "It is in the file ",
    h("code", null, "web-token"),
    " in the controller's state directory, unless the controller was given another.",
  ),
  field("Token", h("input", { name: "token", type: "password", required: true, autocomplete: "off" })),
  h("label.choice", null, h("input", { name: "remember", type: "checkbox" }), "Remember it on this device"),
];

/** Keeps a right token, and otherwise returns a complaint. */
async function tryToken({ token, remember }) {
  try {
    if (!(await isRight(token.trim()))) return "That is not this controller's token.";
  } catch {
    return "The controller does not answer.";
  }
  keepToken(token.trim(), Boolean(remember));
  return null;
}

export function askForToken() {
  return ask({ title: "Changing anything needs the token", body: tokenFields(), confirm: "Unlock", check: tryToken });
}

/** Shown in place of the page, where even looking needs the token. */
export function entrance() {
  const onsubmit = async (event) => {
    event.preventDefault();
    entranceComplaint = await tryToken(Object.fromEntries(new FormData(event.target)));
    if (!entranceComplaint) await refresh();
    changed();
  };
  return h(
    "form.panel",
    { onsubmit },
    h("h2", null, "This cell needs its token"),
    h("div.fields", null, tokenFields()),
    entranceComplaint && h("p.complaint", { role: "alert" }, entranceComplaint),
    h("div.buttons", null, h("button.primary", null, "Open the page")),
  );
}

/** A refusal stays until it is dismissed. */
export function toast(text, ok) {
  const entry = { text, ok, key: Math.random() };
  const show = (entries) => {
    toasts = entries;
    patch(byId("toasts"), toasts.map(draw));
  };
  const draw = (shown) =>
    h(
      "div.toast",
      { key: shown.key, class: shown.ok ? "ok" : "refused" },
      icon(shown.ok ? "check" : "alarm"),
      h("p", null, withCommands(shown.text)),
      h(
        "button.quiet",
        { "aria-label": "Dismiss", onclick: () => show(toasts.filter((t) => t !== shown)) },
        icon("down"),
      ),
    );
  show([...toasts.slice(-2), entry]);
  if (ok) setTimeout(() => show(toasts.filter((other) => other !== entry)), TOAST_MS);
}
