"""Turns flat routes into the graph of `Step`s: every place that a part can be in, and every move from there.

Parking, grippers, reach, rejects and pallets' homes are all decided here. A move that no vehicle can
make is left out, and so is a step from which there is no way out.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

from cell_model import limits
from cell_model.cell.model import Fate, Product, Route, Step, StepKind, Values
from cell_model.cell.places import Places
from cell_model.cell.routes import ENTRY, Ends, FlatRoute, LinkCount, ends_of, samplings
from cell_model.cell.spec import CellSpec, as_list
from cell_model.errors import InputError, LimitError, quote

# The order of the nodes that share a step number, which makes ids rise along every route.
_LISTED, _BEFORE_PARKING, _PARKED, _AFTER_PARKING = range(4)


@dataclass(eq=False)
class _Node:
    group: str
    kind: StepKind
    number: int
    rank: int
    fate: Fate = "finished"
    time: float = 0
    stay: float = 0
    then: "_Node | None" = None
    onward: list["_Node"] = field(default_factory=list)
    exits: tuple[str, ...] = ()
    entries: tuple[str, ...] = ()
    rejected: "_Node | None" = None
    scrapped: "_Node | None" = None
    parameters: Values = field(default_factory=dict)
    family: str = ""


@dataclass(frozen=True)
class _Goal:
    """Where a part that has had step `number` is bound."""

    number: int
    stops: tuple[int, ...] = ()
    outputs: tuple[str, ...] = ()
    parks: tuple[str, ...] = ()
    """The groups in which it may wait on the way."""
    fate: Fate = "finished"


def build_products(spec: CellSpec, places: Places) -> tuple[dict[str, Product], list[str]]:
    """The products, and a warning for each machine of a step that no part can use. Raises InputError."""
    listed_links, links = LinkCount(), LinkCount()
    whole = [FlatRoute(name, spec, listed_links) for name in spec.products]
    reject_outputs = {stop.item.reject for flat in whole for stop in flat.stops if stop.item.reject}
    products, warnings, count = {}, [], 0
    for flat in whole:
        steps: list[Step] = []
        routes: list[Route] = []
        for index, sampled in enumerate(samplings(flat)):
            taken = FlatRoute(flat.name, spec, listed_links, sampled) if index else flat
            for ends in ends_of(flat, spec, places, reject_outputs):
                graph = _Graph(taken, ends, spec, places, links)
                added = graph.steps(count + len(steps), len(routes))
                routes.append(Route(sampled, ends.pallets, tuple(step.id for step in added if step.entries)))
                steps += added
                if count + len(steps) > limits.CELL_STEPS:
                    raise LimitError(
                        f"products: more steps than the limit of {limits.CELL_STEPS:,}. Remove some."
                    )
        listed = {(s.number, places.place_of[s.machine]): s for s in reversed(steps) if s.is_listed}
        warnings += [
            f"{flat.where(stop.number)}: {quote(stop.place)} is not used, since no vehicle can serve it there"
            for stop in flat.stops
            if (stop.number, stop.place) not in listed
        ]
        warnings += dict.fromkeys(
            f"{flat.where(stop.number)}: {what} not used in {quote(stop.place)}, which has no device"
            for stop in flat.stops
            for what, stated in (("parameters are", stop.item.parameters), ("family is", stop.item.family))
            if stated and stop.place in spec.buffers
        )
        products[flat.name] = Product(
            flat.name,
            tuple(steps),
            tuple(first for route in routes for first in route.first),
            tuple(routes),
            routes[0].sampled,
            tuple(sorted(listed.values(), key=lambda step: (step.number, step.id))),
            frozenset(port for step in steps for port in (*step.entries, *step.exits)),
            len({number for number, _ in listed}) + 1,
        )
        count += len(steps)
    return products, warnings


class _Graph:
    """The nodes of one route. They are made from its end, so each knows at once whether it leads out."""

    def __init__(self, flat: FlatRoute, ends: Ends, spec: CellSpec, places: Places, links: LinkCount) -> None:
        self._flat, self._ends, self._spec, self._places = flat, ends, spec, places
        self._robots = [name for name in spec.vehicles if name in places.gripper_of]
        self._parking = [name for name, buffer in spec.buffers.items() if buffer.park]
        if flat.has_lists or spec.buffers or self._robots:  # Otherwise the limits on steps are enough.
            links.add(self._most_links(), flat.name)
        self._options = cache(self._nodes_toward)
        self._gripped, self._parked, self._scrapped = cache(self._grip), cache(self._park), cache(self._scrap)
        self._can_carry = places.can_carry
        self._stops: dict[int, _Node | None] = {}
        for index in reversed(range(len(flat.stops))):
            self._stops[index] = self._stop(index)
        self._first: dict[_Node, None] = {}
        for source in ends.sources:
            for node in self._moves(source, _Goal(0, tuple(flat.after[ENTRY])))[0]:
                node.entries += (source,)
                self._first[node] = None
        if not self._first:
            raise self._no_way()

    def steps(self, first_id: int, route: int) -> list[Step]:
        nodes = _reachable(self._first)
        if self._ends.home:
            for node in sorted(nodes, key=_rank, reverse=True):  # From the end, so nothing recurses far.
                node.scrapped = self._scrapped(node)
            nodes = _reachable(self._first)
        index_of = {node: index for index, node in self._stops.items()}
        nodes.sort(key=lambda node: (*_rank(node), index_of.get(node, 0)))
        ids = {node: first_id + n for n, node in enumerate(nodes)}
        return [
            Step(
                id=ids[node],
                product=self._flat.name,
                number=node.number,
                machine=node.group,
                time=node.time,
                then=ids[node.then] if node.then else None,
                stay=node.stay,
                onward=tuple(ids[each] for each in node.onward),
                exits=node.exits,
                entries=node.entries,
                kind=node.kind,
                route=route,
                fate=node.fate,
                rejected=ids[node.rejected] if node.rejected else None,
                scrapped=ids[node.scrapped] if node.scrapped else None,
                parameters=node.parameters,
                family=node.family,
            )
            for node in nodes
        ]

    def _most_links(self) -> int:
        """Worked out first, so that a route past the limit is refused at once."""
        robots, count, seen = len(self._robots), 0, set()
        for index, after in self._flat.after.items():
            stop = None if index == ENTRY else self._flat.stops[index]
            parks = len(self._parking) if stop and after and stop.item.park else 0
            parks = min(parks, 1) if self._ends.home else parks
            targets = len(after or self._ends.targets)
            count += (targets + robots + parks) * (1 if stop else len(self._ends.sources))
            if (number := stop and stop.number) not in seen:  # A list's machines share the nodes after them.
                seen.add(number)
                count += (robots + parks) * targets + robots * (2 * parks + targets * bool(parks))
        return count

    def _stop(self, index: int) -> _Node | None:
        flat, (number, place, item) = self._flat, self._flat.stops[index]
        assert item.time is not None
        group = self._shared(place) or self._home_in(place)
        if group is None:
            raise InputError(
                f"{flat.where(number)}: each slot of {quote(place)} is a pallet's home. Add one."
            )
        node = _Node(group, "work" if place in self._spec.machines else "buffer", number, _LISTED)
        node.time = node.stay = item.time
        node.parameters = (self._spec.products[flat.name].parameters or {}) | (item.parameters or {})
        node.family = (item.family or flat.name) if node.kind == "work" else ""
        after = flat.after[index]
        if after and flat.stops[after[0]].place == place:
            if (rest := self._stops[after[0]]) is None:
                return None
            node.then, node.stay, node.onward, node.exits = (
                rest,
                item.time + rest.stay,
                rest.onward,
                rest.exits,
            )
        elif self._leading(node, self._goal_after(index)) is None:
            return None
        if item.reject is not None:
            failed = _Node(group, "parked", number, _LISTED, "rejected")
            node.rejected = self._leading(failed, _Goal(number, outputs=(item.reject,), fate="rejected"))
        return node

    def _shared(self, place: str) -> str | None:
        """The group of a place's slots that are no pallet's home."""
        return place if place in self._places.slots and place not in self._places.homes.values() else None

    def _home_in(self, place: str) -> str | None:
        home = self._ends.home
        return home if home and self._places.place_of[home] == place else None

    def _goal_after(self, index: int) -> _Goal:
        (number, _, item), after = self._flat.stops[index], self._flat.after[index]
        if not after:
            return _Goal(number, outputs=self._ends.targets)
        named = {*as_list(item.machine), *(self._flat.stops[each].place for each in after)}
        buffers = [name for name in self._parking if name not in named] if item.park else []
        parks = filter(None, map(self._home_in if self._ends.home else self._shared, buffers))
        return _Goal(number, tuple(after), parks=tuple(parks))

    def _moves(self, source: str, goal: _Goal) -> tuple[list[_Node], tuple[str, ...]]:
        """The nodes and the outputs that one move can reach. Those that make the most progress come first."""
        options = self._options(goal, gripped=source in self._places.gripper_of)
        onward = [node for node in options if self._can_carry(source, node.group)]
        return onward, tuple(output for output in goal.outputs if self._can_carry(source, output))

    def _nodes_toward(self, goal: _Goal, *, gripped: bool) -> list[_Node]:
        direct = _Goal(goal.number, goal.stops)
        options = [self._stops[index] for index in goal.stops]
        options += [self._gripped(robot, goal) for robot in self._robots if not gripped]
        options += [self._parked(group, direct) for group in goal.parks]
        return [node for node in options if node]

    def _leading(self, node: _Node, goal: _Goal) -> _Node | None:
        """The node with its moves, or None if it has none."""
        node.onward, node.exits = self._moves(node.group, goal)
        return node if node.onward or node.exits else None

    def _grip(self, robot: str, goal: _Goal) -> _Node | None:
        rank = _BEFORE_PARKING if goal.parks else _AFTER_PARKING
        return self._leading(_Node(robot, "gripped", goal.number, rank, goal.fate), goal)

    def _park(self, group: str, goal: _Goal) -> _Node | None:
        return self._leading(_Node(group, "parked", goal.number, _PARKED), goal)

    def _scrap(self, node: _Node) -> _Node | None:
        """The empty pallet in the same slot. It goes home, if need be along the route, with no work done."""
        home = str(self._ends.home)
        goal = _Goal(limits.ROUTE_STEPS, outputs=(home,), fate="scrapped")
        if node.group == home:
            return None
        if node.kind == "gripped" and self._can_carry(node.group, home):
            return self._gripped(node.group, goal)
        empty = _Node(
            node.group, "gripped" if node.kind == "gripped" else "parked", node.number, node.rank, "scrapped"
        )
        self._leading(empty, goal)
        if not empty.exits:
            along = (self._scrapped(each) for each in node.onward)
            empty.onward = list(dict.fromkeys([*empty.onward, *filter(None, along)]))
        return empty

    def _no_way(self) -> InputError:
        """Names the last leg of the route that no vehicle can make."""
        flat, alive = self._flat, [index for index, node in self._stops.items() if node]
        dead = [i for i, node in self._stops.items() if not node and set(flat.after[i]) & {*alive}]
        last = [i for i in self._stops if not flat.after[i]]
        index = max(dead if alive else last, default=ENTRY)
        sources = self._ends.sources if index == ENTRY else [flat.stops[index].place]
        after = [flat.stops[each] for each in flat.after[index] if each in alive]
        targets = [stop.place for stop in after] or self._ends.targets
        ways = []
        for names in (sources, targets):
            vehicles = [
                v for v in self._spec.vehicles if any(self._places.reaches(v, name) for name in names)
            ]
            ways.append(
                f"{' or '.join(map(quote, names))} (reached by {', '.join(vehicles) or 'no vehicle'})"
            )
        remedy = ", or share a buffer in which the part may park" * bool(after and index != ENTRY)
        return InputError(
            f"{flat.where(after[0].number if after else flat.stops[index].number)}: nothing can take a part "
            f"from {ways[0]} to {ways[1]}. Let one vehicle reach both{remedy}."
        )


def _rank(node: _Node) -> tuple[bool, int, int]:
    return node.fate != "finished", node.number, node.rank


def _reachable(first: Iterable[_Node]) -> list[_Node]:
    nodes, seen = list(first), set(first)
    for node in nodes:
        for each in (*node.onward, node.then, node.rejected, node.scrapped):
            if each and each not in seen:
                seen.add(each)
                nodes.append(each)
    return nodes
