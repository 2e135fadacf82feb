// Lays the cell out, in pixels: a card for each place, and the track that vehicles follow.
// A floor is { width, height, size, cards, nodes, edges, docks }. A place's dock is its node.

const ROOMY = { name: "roomy", tile: [148, 54], head: 26, pad: 5, gap: 14, aisle: 72, port: [76, 64] };
const COMPACT = { name: "compact", tile: [92, 26], head: 19, pad: 3, gap: 7, aisle: 46, port: [66, 56] };
const STOCK = [152, 134];
const FAMILY_LINE = 16;
const LETTER = 7;
const MARGIN = 16;
const MOST_ROOMY_SLOTS = 16;
const TALLEST_TRACK = 280;
const MOST_STRETCH = 1.8;

/** With the widest cards that need no more height than narrow ones. */
export function layOut(cell, width) {
  const slots = cell.places.reduce((sum, place) => sum + (place.slots?.length ?? 0), 0);
  const height = ROOMY.tile[1] + (cell.machines.some(({ setup }) => setup) ? FAMILY_LINE : 0);
  const roomy = [148, 132, 116].map((tile) => ({ ...ROOMY, tile: [tile, height] }));
  const sizes = slots > MOST_ROOMY_SLOTS || width < 640 ? [COMPACT] : cell.layout ? roomy.slice(0, 1) : roomy;
  return sizes.map((size) => arrange(cell, width, size)).reduce((a, b) => (b.height < a.height ? b : a));
}

function arrange(cell, width, size) {
  const cards = cell.places.map((place) => (place.slots ? cardFor(place, size, width) : portFor(place, size)));
  const [ports, holders] = [cards.filter((card) => !card.slots), cards.filter((card) => card.slots)];
  const floor = { width, size, cards: [...ports, ...holders], nodes: new Map(), edges: [], docks: new Map() };
  // One small input and output stand at the ends of the aisle, unless a vehicle with grippers would cover them.
  const ends = ["input", "output"].map((kind) => ports.find((port) => port.kind === kind && port.w === size.port[0]));
  const hasEnds = ports.length === 2 && ends.every(Boolean) && !Object.keys(cell.grippers).length;
  if (cell.layout) onTracks(floor, cell.layout);
  else alongAisles(floor, hasEnds ? ends : [], hasEnds ? holders : cards);
  floor.cardOf = new Map();
  for (const card of floor.cards) {
    for (const place of [card.name, ...(card.slots ?? [])]) {
      floor.cardOf.set(place, card);
      if (!floor.docks.has(place)) floor.docks.set(place, floor.docks.get(card.name));
    }
  }
  return floor;
}

function portFor(place, { port }) {
  const named = Math.min(Math.max(port[0], [...place.name].length * LETTER + 12), STOCK[0]);
  const [w, h] = place.capacity ? STOCK : [named, port[1]];
  return { ...place, w, h };
}

function cardFor({ name, kind, slots }, { tile, head, pad }, width) {
  const fit = Math.max(Math.floor((width - 240) / (tile[0] + pad)), 1);
  const columns = Math.min(Math.ceil(Math.sqrt(slots.length)), fit);
  const rows = Math.ceil(slots.length / columns);
  return { name, kind, slots, columns, w: columns * (tile[0] + pad) + pad + 2, h: head + rows * (tile[1] + pad) + 2 };
}

// Without a layout: cards in the given order on both sides of aisles, which join at each end.

function alongAisles(floor, [entry, exit], cards) {
  const { size, width, nodes, edges, docks } = floor;
  const left = MARGIN + (entry ? entry.w + size.aisle * 0.9 : size.gap);
  const right = width - left;
  const node = (x, y) => nodes.set(nodes.size, { x, y }).size - 1;
  const link = (ids) => ids.slice(1).forEach((id, index) => edges.push([ids[index], id], [id, ids[index]]));
  const ends = [];
  let top = MARGIN;
  // Cards may overhang the ends of an aisle that joins no other.
  const overhang = entry ? size.tile[0] / 2 - size.gap / 2 : size.gap;
  const alone = bands(cards, right - left + 2 * overhang, size.gap);
  const [from, to] = alone.length === 1 ? [left - overhang - size.gap, right + overhang + size.gap] : [left, right];
  for (const rows of alone.length === 1 ? alone : bands(cards, right - left - 2 * size.gap, size.gap)) {
    const [above, below] = rows.map((row) => Math.max(0, ...row.map((card) => card.h)));
    const y = top + above + size.aisle / 2;
    rows.forEach((row, side) => {
      const spare = (to - from - row.reduce((sum, card) => sum + card.w, 0)) / (row.length + 1);
      let x = from + spare;
      for (const card of row) {
        Object.assign(card, { x, y: side ? y + size.aisle / 2 : y - size.aisle / 2 - card.h });
        docks.set(card.name, node(x + card.w / 2, y));
        x += card.w + spare;
      }
    });
    const stops = rows.flat().map((card) => docks.get(card.name));
    ends.push([node(left, y), node(right, y)]);
    link([ends.at(-1)[0], ...stops.sort((a, b) => nodes.get(a).x - nodes.get(b).x), ends.at(-1)[1]]);
    top = y + size.aisle / 2 + below + size.gap * 1.5;
  }
  for (const side of [0, 1]) link(ends.map((pair) => pair[side]));
  floor.height = top - size.gap * 1.5 + MARGIN;
  if (!entry) return;
  docks.set(entry.name, ends[0][0]).set(exit.name, ends.at(-1)[1]);
  const beside = (port) => nodes.get(docks.get(port.name)).y - port.h / 2;
  Object.assign(entry, { x: MARGIN, y: beside(entry) });
  Object.assign(exit, { x: width - MARGIN - exit.w, y: beside(exit) });
}

/** Pairs of rows, about equally full. */
function bands(cards, room, gap) {
  const length = (row) => row.reduce((sum, card) => sum + card.w + gap, 0);
  const fill = (limit) => {
    const found = [[[], []]];
    for (const card of cards) {
      const [above, below] = found.at(-1);
      const row = length(below) < length(above) ? below : above;
      if (row.length && length(row) + card.w > limit) found.push([[card], []]);
      else row.push(card);
    }
    return found;
  };
  let best = fill(room);
  for (let limit = room; limit > 0 && fill(limit).length === best.length; limit -= 20) best = fill(limit);
  return best;
}

// With a layout: the track with north up, and each card at the nearest free spot beside its station.

function onTracks(floor, layout) {
  const { size, width, nodes, docks } = floor;
  const points = Object.entries(layout.nodes);
  const extent = (axis) =>
    points.reduce(([low, high], [, p]) => [Math.min(low, p[axis]), Math.max(high, p[axis])], [Infinity, -Infinity]);
  const [[west, east], [south, north]] = [extent(0), extent(1)];
  const room = Math.max(width - 2 * (MARGIN + size.port[0] + size.aisle * 0.8), 100);
  const tallest = TALLEST_TRACK * Math.max(Math.sqrt(floor.cards.length / 12), 1);
  const scale = Math.min(room / (east - west || 1e-9), tallest / (north - south || 1e-9), 1e6);
  const across = Math.min(room / (east - west || 1e-9), scale * MOST_STRETCH);
  const project = ([x, y]) => ({ x: width / 2 + (x - (west + east) / 2) * across, y: (north - y) * scale });
  const names = new Map(points.map(([name, point]) => [String(point), name]));
  floor.nodeAt = (point) => names.get(String(point));
  for (const [name, point] of points) nodes.set(name, project(point));
  floor.edges = layout.edges;
  for (const [place, name] of Object.entries(layout.stations)) docks.set(place, name);
  const track = trackPoints(floor);
  const middle = project([(west + east) / 2, (south + north) / 2]);
  const placed = [];
  for (const card of floor.cards) {
    if (!docks.has(card.name)) docks.set(card.name, docks.get(card.slots?.[0]) ?? points[0][0]);
    Object.assign(card, freeSpot(card, nodes.get(docks.get(card.name)), { floor, track, placed, middle }));
    placed.push(card);
  }
  const top = Math.min(-size.aisle / 2, ...placed.map((card) => card.y));
  const bottom = Math.max((north - south) * scale + size.aisle / 2, ...placed.map((card) => card.y + card.h));
  const down = MARGIN - top;
  for (const thing of [...placed, ...nodes.values()]) thing.y += down;
  floor.height = bottom + down + MARGIN;
}

function trackPoints({ nodes, edges }) {
  const found = new Map();
  for (const [from, to] of edges) {
    const [a, b] = [nodes.get(from), nodes.get(to)];
    const steps = Math.ceil(Math.hypot(b.x - a.x, b.y - a.y) / 24) || 1;
    for (let step = 0; step <= steps; step++) {
      const point = { x: a.x + ((b.x - a.x) * step) / steps, y: a.y + ((b.y - a.y) * step) / steps };
      found.set(`${Math.round(point.x / 12)} ${Math.round(point.y / 12)}`, point);
    }
  }
  return [...found.values()];
}

function freeSpot(card, dock, { floor, track, placed, middle }) {
  const { size, width } = floor;
  const clear = size.aisle * 0.3;
  const ways = [
    [0, -1],
    [0, 1],
    [-1, 0],
    [1, 0],
    [-0.5, -1],
    [0.5, -1],
    [-0.5, 1],
    [0.5, 1],
    [-1, -1],
    [1, -1],
    [-1, 1],
    [1, 1],
  ];
  let best = null;
  for (let reach = size.aisle / 2; !best || reach < best.cost; reach += 16) {
    for (const [dx, dy] of ways) {
      const wanted = dock.x + dx * (reach * 1.5 + card.w / 2) - card.w / 2;
      const x = Math.max(Math.min(wanted, width - card.w - 6), 6);
      const y = dock.y + dy * (reach + card.h / 2) - card.h / 2;
      const meets = (other, gap) =>
        x - gap < other.x + (other.w ?? 0) &&
        other.x < x + card.w + gap &&
        y - gap < other.y + (other.h ?? 0) &&
        other.y < y + card.h + gap;
      if (placed.some((other) => meets(other, size.gap / 2))) continue;
      const inward = dx * (dock.x - middle.x) + dy * (dock.y - middle.y) < 0;
      const cost =
        reach -
        (card.slots ? 0 : 8 * Math.abs(dx)) +
        40 * Math.abs(dx * dy) +
        12 * inward +
        (track.some((point) => meets(point, clear)) ? 160 : 0);
      if (!best || cost < best.cost) best = { x, y, cost };
    }
  }
  return { x: best.x, y: best.y };
}
