// Moves the vehicles over the floor. Where one reports its node, it is drawn there.
// Otherwise it follows the shortest way, at the pace that the cell file gives its command.

import { clamp } from "./dom.js";
import { now, store } from "./store.js";

const SHORTEST_DRIVE_S = 0.3;
const REPORTED_DRIVE_S = 0.25;
const STACK_PX = 28;
const CROWDED_PX = 100;
const GRIPPER_PX = 90;
const calm = matchMedia("(prefers-reduced-motion: reduce)");
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

export class Fleet {
  constructor(floor) {
    this.floor = floor;
    this.drives = new Map();
    const grippers = Object.values(store.cell.grippers).map((own) => own.length);
    this.crowded = CROWDED_PX + GRIPPER_PX * Math.max(0, ...grippers);
    this.onward = new Map([...floor.nodes.keys()].map((node) => [node, []]));
    for (const [from, to] of floor.edges) this.onward.get(from).push(to);
  }

  /** Each vehicle's point, `seconds` after the last call. */
  advance(vehicles, seconds) {
    const points = vehicles.map((vehicle) => this.#drive(vehicle, seconds));
    return points.map((point, index) => {
      const crowd = points.flatMap((other, n) =>
        Math.abs(point.x - other.x) < this.crowded && Math.abs(point.y - other.y) < STACK_PX / 2 ? [n] : [],
      );
      const step = Math.min(STACK_PX, (2 * STACK_PX) / Math.max(crowd.length - 1, 1));
      return { x: point.x, y: point.y + (crowd.indexOf(index) - (crowd.length - 1) / 2) * step };
    });
  }

  #drive(vehicle, seconds) {
    const { floor, drives } = this;
    const goal = this.#goal(vehicle);
    let drive = drives.get(vehicle.name);
    const isNew = !drive;
    if (isNew) {
      const node = floor.docks.get(goal.from) ?? goal.node ?? floor.docks.get(floor.cards[0].name);
      drive = { point: { ...floor.nodes.get(node) }, node, goal: node, way: [] };
      drives.set(vehicle.name, drive);
    }
    if (goal.node !== undefined && goal.node !== drive.goal) {
      const way = this.#way(drive.way[0]?.node ?? drive.node, goal.node);
      Object.assign(drive, { goal: goal.node, way: way.map((node) => ({ ...floor.nodes.get(node), node })) });
    }
    if (isNew && goal.from) follow(drive, clamp((now() - goal.since) / (goal.by - goal.since) || 0, 0, 1));
    const leftS = ((goal.by ?? 0) - now()) * (store.cell.unit_s / store.cell.speed);
    const share = calm.matches && leftS <= 0 ? 1 : clamp(seconds / Math.max(leftS, SHORTEST_DRIVE_S / 2), 0, 1);
    if (!goal.halted) follow(drive, share);
    return drive.point;
  }

  #goal({ position, command, place, origin, activity, trouble }) {
    const { docks, nodeAt } = this.floor;
    if (position && nodeAt)
      return { node: nodeAt(position), by: now() + (REPORTED_DRIVE_S * store.cell.speed) / store.cell.unit_s };
    const halted = Boolean(trouble);
    if (!command) return { node: docks.get(place), halted };
    if (command.from && !(docks.has(command.from) && docks.has(command.to))) {
      // One end is its own gripper, so it drives to the other and stays there.
      const node = docks.get(command.from) ?? docks.get(command.to);
      return { from: origin, since: command.start, node, by: command.pick, halted };
    }
    // A vehicle need not report its pick, so time decides as well.
    const fetching = command.from && activity !== "carrying" && now() < command.pick;
    return fetching
      ? { from: origin, since: command.start, node: docks.get(command.from), by: command.pick, halted }
      : {
          from: command.from ?? origin,
          since: command.pick ?? command.start,
          node: docks.get(command.to),
          by: command.end,
          halted,
        };
  }

  /** Dijkstra's shortest way, or a straight line where the track has none. */
  #way(start, end) {
    const { nodes } = this.floor;
    const best = new Map([[start, { length: 0 }]]);
    const open = new Set([start]);
    while (open.size) {
      const node = [...open].reduce((a, b) => (best.get(a).length <= best.get(b).length ? a : b));
      if (node === end) break;
      open.delete(node);
      for (const next of this.onward.get(node)) {
        const length = best.get(node).length + distance(nodes.get(node), nodes.get(next));
        if (length < (best.get(next)?.length ?? Infinity)) {
          best.set(next, { length, from: node });
          open.add(next);
        }
      }
    }
    const way = [end];
    while (best.get(way[0])?.from !== undefined) way.unshift(best.get(way[0]).from);
    return way;
  }
}

function follow(drive, share) {
  const points = [drive.point, ...drive.way];
  const length = drive.way.reduce((sum, point, index) => sum + distance(points[index], point), 0);
  let reach = length < 1 ? Infinity : length * share;
  while (drive.way.length) {
    const [next] = drive.way;
    const gap = distance(drive.point, next);
    const part = gap <= reach ? 1 : reach / gap;
    drive.point = {
      x: drive.point.x + (next.x - drive.point.x) * part,
      y: drive.point.y + (next.y - drive.point.y) * part,
    };
    if (part < 1) return;
    reach -= gap;
    drive.node = drive.way.shift().node ?? drive.node;
  }
}
