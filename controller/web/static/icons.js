// Each state has a shape of its own, so that colour is never the only sign.

import { h } from "./dom.js";

const FILLED = { working: "M4.5 2.5v11l9-5.5z", blocked: "M3 3h10v10H3z", pause: "M4 3h3v10H4zM9 3h3v10H9z" };
const DRAWN = {
  idle: "M8 3.5a4.5 4.5 0 1 0 .01 0",
  reserved: "M8 2v8M4.5 6.5 8 10l3.5-3.5M3 13.5h10",
  holding: "M4 4h8v8H4z",
  pallet: "M2 9h12M3.5 9v3.5M8 9v3.5M12.5 9v3.5",
  down: "M3.5 3.5l9 9M12.5 3.5l-9 9",
  driving: "M2.5 8h11M9 3.5 13.5 8 9 12.5",
  carrying: "M2.5 3.5 7 8l-4.5 4.5M8.5 3.5 13 8l-4.5 4.5",
  alarm: "M8 2 1.5 13.5h13zM8 6.5v3M8 11.5v.1",
  check: "M3 8.5 6.5 12 13 4.5",
  drain: "M2 3h12L9.5 8.5V13l-3-1.5v-3z",
  upload: "M8 10.5v-8M4.5 6 8 2.5 11.5 6M2.5 10.5v3h11v-3",
  locked: "M3.5 7.5h9v6h-9zM5.5 7.5V5a2.5 2.5 0 0 1 5 0v2.5",
  unlocked: "M3.5 7.5h9v6h-9zM5.5 7.5V4.5a2.5 2.5 0 0 1 5 0",
  refused: "M8 2a6 6 0 1 0 .01 0M3.8 3.8l8.4 8.4",
  setup: "M2.5 13.5 8 8M13.3 4.2a3.4 3.4 0 1 1-1.5-1.5L9.8 4.7l1.5 1.5z",
  off_shift: "M13.5 9.5A5.8 5.8 0 1 1 6.5 2.5a4.8 4.8 0 0 0 7 7z",
  person: "M8 2a2.5 2.5 0 1 0 .01 0M3 14a5 4.5 0 0 1 10 0",
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  left: "M10 3.5 5.5 8l4.5 4.5",
  right: "M6 3.5 10.5 8 6 12.5",
};

export function icon(name) {
  const props = { class: name in FILLED ? "filled" : null, viewBox: "0 0 16 16", "aria-hidden": "true" };
  return h("svg.icon", props, h("path", { d: FILLED[name] ?? DRAWN[name] }));
}
