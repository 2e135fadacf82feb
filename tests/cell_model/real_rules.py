"""The rules of real cells, read straight from a cell file's tables. It shares no code with the source.

A part is (product, count, pallet, slot, done, has parked, failed): `done` is the path of its last step.
"""

from functools import cache


def listed(value, default=()):
    return list(default) if value is None else [value] if isinstance(value, str) else value


class Rules:
    def __init__(self, tables):
        self.tables = tables
        self.vehicles, self.buffers = tables["vehicles"], tables.get("buffers", {})
        robots = {name: v for name, v in self.vehicles.items() if v.get("capacity", 1) > 1}
        self.slots = {
            name: [name] if (n := each.get("capacity", 1)) == 1 else [f"{name}.{k + 1}" for k in range(n)]
            for name, each in (tables["machines"] | self.buffers | robots).items()
        }
        self.place = {slot: name for name, slots in self.slots.items() for slot in slots}
        self.robots = set(robots)
        self.homes = {name: p["home"] for name, p in tables.get("pallets", {}).items() if "home" in p}
        self.paths, self.moves = cache(self.paths), cache(self.moves)
        self.can_empty = cache(self._can_empty)

    def paths(self, product, count):
        """Every sequence of (number, machine, step's table) that the part can take."""
        numbers = iter(range(1, 1000))

        def expand(items):
            paths = [()]
            for item in items:
                if "one_of" in item:
                    options = [path for branch in item["one_of"] for path in expand(branch)]
                else:
                    number = next(numbers)
                    options = [((number, machine, item),) for machine in listed(item["machine"])]
                    options = options if (count - 1) % item.get("every", 1) == 0 else [()]
                paths = [path + option for path in paths for option in options]
            return paths

        return expand(self.tables["products"][product]["route"])

    def can_carry(self, source, target):
        ends = [self.place.get(end, end) for end in (source, target)]
        grippers = [end for end in ends if end in self.robots]
        return len(grippers) < 2 and any(
            (name in grippers if grippers else name not in self.robots)
            and all(end in vehicle.get("reach", [end]) for end in ends if end not in grippers)
            for name, vehicle in self.vehicles.items()
        )

    def releases(self, product, count):
        table = self.tables["products"][product]
        for pallet in listed(table.get("pallet"), [None]):
            inputs = (
                [self.homes[pallet]]
                if pallet in self.homes
                else listed(table.get("from"), self.tables["inputs"])
            )
            for source in inputs:
                yield product, count, pallet, source, (), False, False

    def moves(self, part):
        """Each target, with the part there or None once it is out. Whether it is free is not asked."""
        product, count, pallet, slot, done, has_parked, failed = part
        paths = [p for p in self.paths(product, count) if tuple(s[:2] for s in p[: len(done)]) == done]
        last, home = paths[0][len(done) - 1][2] if done else {}, self.homes.get(pallet)
        coming = {p[len(done)][:2]: p for p in paths if len(p) > len(done) and not failed}
        found = [
            (gripper, (*part[:3], gripper, *part[4:]))
            for robot in self.robots
            for gripper in self.slots[robot]
        ]
        if not coming:
            bins = {
                s[2].get("reject") for name in self.tables["products"] for p in self.paths(name, 1) for s in p
            }
            good = listed(self.tables["products"][product].get("to"), set(self.tables["outputs"]) - bins)
            found += [(output, None) for output in ([failed] if failed else [home] if home else good)]
        for (_, machine), path in coming.items():
            stay = len(done) + 1
            while stay < len(path) and path[stay][1] == machine:
                stay += 1
            own = [s for s in self.slots[machine] if s not in self.homes.values()] or [home] * (
                home in self.slots[machine]
            )
            found += [(s, (*part[:3], s, tuple(step[:2] for step in path[:stay]), False, False)) for s in own]
        if coming and done and not has_parked and last.get("park", True):
            named = {*listed(last["machine"]), *(machine for _, machine in coming)}
            for name in (
                name for name, b in self.buffers.items() if b.get("park", True) and name not in named
            ):
                own = [s for s in self.slots[name] if (s == home if home else s not in self.homes.values())]
                found += [(s, (*part[:3], s, done, True, False)) for s in own]
        return [(target, there) for target, there in found if target != slot and self.can_carry(slot, target)]

    def after_a_reject(self, part):
        """The part as it would be if it failed a step of the stay that it has just begun."""
        product, count, _, slot, done, *_ = part
        path = next(p for p in self.paths(product, count) if tuple(s[:2] for s in p[: len(done)]) == done)
        for _, machine, step in reversed(path[: len(done)]):
            if machine != self.place[slot] or part[6]:
                return
            if "reject" in step:
                yield (*part[:6], step["reject"])

    def _can_empty(self, parts):
        """Whatever result each gauge gives."""
        taken = {part[3] for part in parts}
        for part in parts:  # To take a part out never harms the others, and saves trying every order.
            if any(there is None for _, there in self.moves(part)):
                return self.can_empty(parts - {part})
        return not parts or any(
            all(self.can_empty(parts - {part} | {each}) for each in (there, *self.after_a_reject(there)))
            if there
            else self.can_empty(parts - {part})
            for part in sorted(parts, key=lambda part: (-len(part[4]), part[3]))
            for target, there in self.moves(part)
            if target not in taken
        )
