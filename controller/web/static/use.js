// How each device has spent its time, and how many parts have come out.

import { h } from "./dom.js";
import { activityName, capital, count, duration, moment, whole } from "./format.js";
import { keyOf, machineSlots, store, vehicles } from "./store.js";

const MACHINE_USES = ["working", "setup", "off_shift", "blocked", "starved", "idle", "down"];

export function use() {
  const { outlook } = store;
  if (!outlook) return null;
  const machineUses = MACHINE_USES.filter((name) => Object.values(outlook.use).some((spent) => name in spent));
  const vehicleUses = ["carrying", "driving", ...machineUses.slice(4).fill(null), "idle", "down"];
  const table = (kind, devices, uses) => {
    const head = h(
      "tr",
      null,
      h("th", { colspan: 2 }, capital(kind)),
      uses.map((name) => h("th", null, name && [h("span.swatch", { class: name }), activityName(name)])),
    );
    const rows = devices.map((device) => row(device, uses));
    return [h("thead", null, head), h("tbody", null, rows)];
  };
  return [
    h(
      "div.head",
      null,
      h("h2", null, "Use"),
      h("span.aside", null, `over the last ${duration(outlook.time - outlook.since)}`),
    ),
    h("div.scroll", { tabindex: 0 }, h("table", null, table("machine", machineSlots(), machineUses), table("vehicle", vehicles(), vehicleUses))),
  ];
}

function row(device, uses) {
  const spent = store.outlook.use[keyOf(device)];
  const total = Object.values(spent).reduce((sum, time) => sum + time, 0) || 1;
  const percent = (name) => (100 * (spent[name] ?? 0)) / total;
  const share = (name) =>
    h("td", { class: percent(name) < 0.5 && "none", title: duration(spent[name]) }, `${whole(percent(name))}%`);
  return h(
    "tr",
    { key: device.name, "data-use": keyOf(device) },
    h("th", { scope: "row", title: device.name }, device.name),
    h(
      "td.wide",
      null,
      h(
        "div.meter",
        null,
        uses.map((name) => name && h("i.swatch", { class: name, style: { width: `${percent(name).toFixed(1)}%` } })),
      ),
    ),
    uses.map((name) => (name in spent ? share(name) : h("td"))),
  );
}

export function throughput() {
  if (!store.outlook) return null;
  const {
    throughput: { start, width, parts },
    timings,
  } = store.outlook;
  const most = Math.max(...parts, 1);
  const column = (out, index) =>
    h(
      "li",
      {
        title: `${count(out, "part")} from ${moment(start + index * width)}`,
        class: index === parts.length - 1 && "open",
      },
      out > 0 && (most < 100 || out === most) && h("span", null, whole(out)),
      h("i", { style: { height: `${(85 * out) / most}%` } }),
    );
  const timing = ({ what, stated, measured }) =>
    h("li", null, h("b", null, what), ` takes ${duration(measured)}, not ${duration(stated)}`);
  return [
    h("div.head", null, h("h2", null, "Throughput"), h("span.aside", null, `parts out per ${duration(width)}`)),
    h(
      "ol.columns",
      { role: "img", "aria-label": `Parts out in each ${duration(width)}: ${parts.join(", ")}` },
      parts.map(column),
    ),
    parts.every((out) => !out) && h("p.nothing", null, "No part has come out in this time."),
    h("p.ends", null, h("span", null, moment(start)), h("span", null, "now")),
    timings.length > 0 &&
      h("div.block", null, h("h3", null, "Differs from the cell file"), h("ul.timings", null, timings.map(timing))),
  ];
}
