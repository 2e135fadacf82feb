// The orders, with how far each has come and when it should end.

import { h } from "./dom.js";
import { colour, duration, fromNow, moment, partName, short, whole } from "./format.js";
import { orderButtons } from "./inspector.js";
import { store } from "./store.js";

const HEADS = ["Order", "Product", "Progress", "Priority", "Due", "Expected finish", ""];

export function orders() {
  if (!store.outlook) return null;
  const { orders: listed, open_orders: open } = store.outlook;
  const unlisted = open - listed.filter((order) => order.ended === null).length;
  const head = h(
    "thead",
    null,
    h(
      "tr",
      null,
      HEADS.map((text) => h(text ? "th" : "td", null, text)),
    ),
  );
  return [
    h("div.head", null, h("h2", null, "Orders"), h("span.aside", null, `${whole(open)} open`)),
    listed.length
      ? h("div.scroll", null, h("table", null, head, h("tbody", null, listed.map(row))))
      : h("p.note", null, "There are no orders. Add a CSV file or a workbook with “Add orders”."),
    unlisted > 0 && h("p.note", null, `And ${whole(unlisted)} less urgent. Find one by its name under Parts.`),
  ];
}

function row(order) {
  const { id, quantity, due, ended, finished } = order;
  const end = ended ?? order.expected;
  const late = due !== null && (end ?? store.outlook.time) - due;
  const share = (parts) => ({ width: `${(100 * parts) / quantity}%` });
  const lost = [
    order.rejected && `${whole(order.rejected)} rejected`,
    order.scrapped && `${whole(order.scrapped)} scrapped`,
    order.cancelled && `${whole(order.cancelled)} cancelled`,
  ];
  const when = (time, words = fromNow(time)) => [moment(time), h("small", null, words)];
  return h(
    "tr",
    { key: id, class: ended !== null && "ended", "data-order": id },
    h("th", { scope: "row", title: id }, id),
    h("td", null, partName(order.product, order.product)),
    h(
      "td",
      null,
      h(
        "div.tally",
        null,
        h(
          "div.meter",
          { style: colour(order.product) },
          h("i.out", { style: share(finished) }),
          h("i.inside", { style: share(order.in_cell) }),
        ),
        h("span", null, `${whole(finished)}/${whole(quantity)}`),
      ),
      lost.some(Boolean) && h("small", null, lost.filter(Boolean).join(", ")),
    ),
    h("td", null, short(order.priority)),
    h("td", null, due === null ? "–" : when(due)),
    h(
      "td.finish",
      null,
      h(
        "div.tally",
        null,
        h("div", null, end === null ? "Not planned yet" : when(end, ended === null ? undefined : "ended")),
        late > 0 && h("span.tag.late", null, `${duration(late)} late`),
      ),
    ),
    h("td", null, ended === null && h("div.buttons", null, orderButtons(order))),
  );
}
