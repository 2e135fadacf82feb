// Draws a move that the gate refuses, and the cycle that it would close.

import { clamp, h } from "./dom.js";

const centre = (box) => ({ x: box.x + box.w / 2, y: box.y + box.h / 2 });
const at = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`;

/** Where a line from the box's centre towards a point leaves the box. */
function rim(box, towards, gap) {
  const { x, y } = centre(box);
  const [dx, dy] = [towards.x - x, towards.y - y];
  const share = Math.min((box.w / 2 + gap) / Math.abs(dx), (box.h / 2 + gap) / Math.abs(dy), 1);
  return { x: x + dx * share, y: y + dy * share };
}

/** A curve [start, control, control, tip] that bows to its left, so that two between the same boxes form a ring. */
function bowed(from, to, bow) {
  const [a, b] = [centre(from), centre(to)];
  const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  const bend = { x: (a.x + b.x) / 2 + ((b.y - a.y) / length) * bow, y: (a.y + b.y) / 2 - ((b.x - a.x) / length) * bow };
  const [start, tip] = [rim(from, bend, 3), rim(to, bend, 4)];
  const towardsBend = (point) => ({ x: (point.x + 2 * bend.x) / 3, y: (point.y + 2 * bend.y) / 3 });
  return [start, towardsBend(start), towardsBend(tip), tip];
}

/** A curve through the aisle, clear of the cards between. `lane` keeps several apart. */
function throughAisle(from, to, floor, lane) {
  const rightwards = Math.sign(centre(to).x - centre(from).x);
  const end = (card, inwards) => {
    const side = floor.nodes.get(floor.docks.get(card.name)).y < centre(card).y ? -1 : 1;
    const point = {
      x: centre(card).x + inwards * card.w * (0.35 - 0.2 * lane),
      y: centre(card).y + side * (card.h / 2 + 3),
    };
    return [point, { x: point.x + inwards * 16, y: point.y + side * floor.size.aisle * (0.45 + 0.22 * lane) }];
  };
  return [...end(from, rightwards), ...end(to, -rightwards).reverse()];
}

function along([a, b, c, d], share) {
  const rest = 1 - share;
  const mix = (k) => rest ** 3 * a[k] + 3 * rest * share * (rest * b[k] + share * c[k]) + share ** 3 * d[k];
  return { x: mix("x"), y: mix("y") };
}

function arrow(curve, style) {
  const [start, first, second, tip] = curve;
  const near = along(curve, 0.96);
  const angle = Math.atan2(tip.y - near.y, tip.x - near.x);
  const back = (turn, reach) => ({
    x: tip.x - Math.cos(angle + turn) * reach,
    y: tip.y - Math.sin(angle + turn) * reach,
  });
  const line = `M${at(start)}C${at(first)} ${at(second)} ${at(back(0, 8))}`;
  const stop = h(
    "g.stop",
    { transform: `translate(${at(along(curve, 0.45))})` },
    h("circle", { r: 10 }),
    h("path", { d: "M-5.5 0h11" }),
  );
  return h(
    "g.arrow",
    { class: style },
    h("path.halo", { d: line }),
    h("path.line", { d: line }),
    h("polygon", { points: [tip, back(0.45, 13), back(-0.45, 13)].map(at).join(" ") }),
    style === "refused" && stop,
  );
}

const around = (boxes, curve) =>
  boxes.map((box, index) => curve(box, boxes[(index + 1) % boxes.length])).map((way) => way && arrow(way, "cycle"));

export function cycleOnFloor({ place, refused, cycle }, floor) {
  const covered = (curve, cards) => {
    const points = Array.from({ length: 19 }, (_, n) => along(curve, (n + 1) / 20));
    return points.filter(({ x, y }) => cards.some((c) => x > c.x && x < c.x + c.w && y > c.y && y < c.y + c.h)).length;
  };
  const clearest = (from, to, bow, lane) => {
    const [direct, detour] = [bowed(from, to, bow), throughAisle(from, to, floor, lane)];
    const others = floor.cards.filter((card) => card !== from && card !== to);
    return covered(detour, others) < covered(direct, others) ? detour : direct;
  };
  const [source, target] = [floor.cardOf.get(place), floor.cardOf.get(refused)];
  const cards = cycle.map((name) => floor.cardOf.get(name));
  const bow = floor.size.aisle * 0.6;
  const shares = cards.includes(source) && cards.includes(target);
  // A gripper has no card, since it moves. The picture marks it instead.
  const between = (from, to, ...way) => from && to && from !== to && clearest(from, to, ...way);
  const move = between(source, target, shares ? 2.4 * bow : 0, 2);
  return [
    move && arrow(move, "refused"),
    around(cards, (from, to) => between(from, to, cycle.length === 2 ? bow : 0, Number(from?.x > to?.x))),
  ];
}

/** The cycle alone, with the part that each machine would hold. */
export function cycleRing({ part, refused, cycle }, { places, grippers }, allSlots) {
  const [width, w, boxHeight] = [300, 108, 42];
  const rows = Math.ceil(cycle.length / 2);
  const pitch = boxHeight + 34;
  const height = Math.max((rows - 1) * pitch + boxHeight + 8, 84);
  // Down the right side, and up the left.
  const boxes = cycle.map((name, index) => {
    const [right, row] =
      index === 0 ? [0, 0] : index <= cycle.length - rows ? [1, index - 1] : [0, cycle.length - index];
    const odd = right && cycle.length % 2 ? pitch / 2 : 0;
    return { name, w, h: boxHeight, x: right ? width - w - 4 : 4, y: rows === 1 ? 21 : 4 + row * pitch + odd };
  });
  const cut = (text) => ([...text].length > 14 ? `${[...text].slice(0, 13).join("")}…` : text);
  const box = ({ name, x, y }) => {
    const groups = [...places, ...Object.entries(grippers).map(([vehicle, own]) => ({ name: vehicle, slots: own }))];
    const slots = groups.find((group) => group.name === name)?.slots ?? [name]; // Or it is a pallet's home.
    const inside = allSlots.filter((slot) => slots.includes(slot.name) && slot.part && slot.part !== part);
    const parts = [...(slots.includes(refused) ? [part] : []), ...inside.map((device) => device.part)];
    return h(
      "g.machine",
      { class: slots.includes(refused) ? "entered" : null, transform: `translate(${x},${y})` },
      h("title", null, `${name}: ${parts.join(", ")}`),
      h("rect", { width: w, height: boxHeight, rx: 7 }),
      h("text.name", { x: w / 2, y: 17 }, cut(name)),
      h("text", { x: w / 2, y: 33 }, cut(parts.length > 1 ? `${parts[0]} +${parts.length - 1}` : (parts[0] ?? ""))),
    );
  };
  const label = `The cycle ${[...cycle, cycle[0]].join(", then ")}`;
  const bow = cycle.length === 2 ? 34 : clamp(24 - 3 * cycle.length, 0, 12);
  return h(
    "svg.ring",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    boxes.map(box),
    around(boxes, (from, to) => bowed(from, to, bow)),
  );
}
