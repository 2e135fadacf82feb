// Inputs, outputs and pallets in the picture.

import { restockButton } from "./actions.js";
import { h } from "./dom.js";
import { capital, duration, partName, productOf, whole } from "./format.js";
import { select, store } from "./store.js";

export function port(card, style) {
  if (card.capacity) return nests(card, style);
  const { name, kind, counts } = card;
  const number = counts && (store.state.parts[counts] ?? 0);
  const label = counts ? `${name}: ${number} ${counts}` : `${name}: ${kind}`;
  return h(
    "div.port",
    { key: name, style, role: "img", "aria-label": label, title: label, "data-place": name },
    h("span", null, name),
    counts && h("b", null, whole(number)),
    h("small", null, counts ?? kind),
  );
}

function nests({ name, kind, capacity }, style) {
  const { stock, alarms, time } = store.state;
  const { left, runs_out: runsOut } = stock.find((row) => row.place === name);
  const [have, end] = kind === "input" ? ["left", "empty"] : ["free", "full"];
  const filled = kind === "input" ? left : capacity - left;
  const forecast = runsOut === null ? "Enough for the orders" : `${capital(end)} in ${duration(runsOut - time)}`;
  const isAlarmed = alarms.some((alarm) => alarm.place === name);
  const tone = isAlarmed && (left ? "low" : "spent");
  return h(
    "div.port.stock",
    { key: name, class: tone, style, role: "group", "aria-label": name, "data-place": name },
    h("span", { title: name }, name),
    h("p", null, h("b", null, whole(left)), ` of ${whole(capacity)} ${have}`),
    h("div.meter", null, h("i", { style: { width: `${(100 * filled) / capacity}%` } })),
    h("small", null, left ? forecast : capital(end)),
    restockButton(name, isAlarmed),
  );
}

/** Those with a home are shown there instead. */
export function pallets() {
  const shown = store.state.pallets.filter((pallet) => !pallet.home);
  const link = (part) =>
    h("button.link", { key: part, onclick: () => select({ part }) }, partName(part, productOf(part)));
  const row = ({ name, count, parts }) =>
    h(
      "li",
      { key: name, "data-pallet": name },
      h("span.pallet", null, name),
      `${whole(count - parts.length)} of ${whole(count)} free`,
      parts.map(link),
    );
  return shown.length > 0 && h("ul.pallets", { "aria-label": "Pallets" }, shown.map(row));
}
