"""Knows where on the floor every vehicle really is. It knows no reservation and no traffic rule.

It measures for itself, from the layout's table, so that it shares no mistake with the controller.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import pairwise, product

from cell_model.track.spec import LayoutSpec, Trajectory

Piece = tuple[str, ...]
"""A node, or the two of an edge."""
_CURVE_STEPS = 40
_SLACK = 0.95
"""Of the clearance, since curves are measured along chords."""


class TrackReferee:
    def __init__(
        self,
        edges: Collection[tuple[str, str]],
        violation: Callable[[str], object],
        spec: LayoutSpec | None = None,
    ) -> None:
        """With no `spec`, nodes have no positions and only their names can clash."""
        self.on: dict[str, Piece] = {}
        self._allowed: dict[str, list[str]] = defaultdict(list)
        self._edges, self._violation, self._spec = edges, violation, spec
        self._too_near: dict[tuple[Piece, Piece], bool] = {}

    def stand(self, vehicle: str, node: str) -> None:
        self._take(vehicle, (node,))

    def set_off(self, vehicle: str, start: str, end: str, *, loaded: bool = False) -> None:
        if (start, end) not in self._edges:
            self._violation(f"{vehicle} drove from {start} to {end}, where there is no edge")
        elif self._is_closed(start, end, loaded):
            how = "loaded" if loaded else "empty"
            self._violation(f"{vehicle} drove {how} from {start} to {end}, against a restriction")
        if self.on[vehicle] not in ((start,), (start, end)):
            self._violation(
                f"{vehicle} set off from {start} for {end}, but was at {' to '.join(self.on[vehicle])}"
            )
        self._take(vehicle, (start, end))

    def allow(self, vehicle: str, nodes: Iterable[str]) -> None:
        """A vehicle may drive to these at any moment, so to give one to two is wrong even with no crash."""
        self._allowed[vehicle] = own = list(nodes)
        for other, there in self.on.items():
            if other == vehicle:
                continue
            if both := {*own} & {*there, *self._allowed[other]}:
                self._violation(f"{min(both)} was released to {vehicle} while {other} held it")
            elif clash := self._clash(self._ahead(vehicle), [there, *self._ahead(other)]):
                self._violation(
                    f"{clash[0]} was released to {vehicle} while {other} held {clash[1]}, too near it"
                )

    def _is_closed(self, start: str, end: str, loaded: bool) -> bool:
        if not (spec := self._spec):
            return False
        edges = [edge for edge in spec.edges if (edge.start, edge.end) == (start, end)]
        fitting = [e for e in edges if not (spec.load_set and e.load_sets) or spec.load_set in e.load_sets]
        return bool(edges) and not any([e.loaded for e in fitting] if loaded else [e.empty for e in edges])

    def _ahead(self, vehicle: str) -> list[Piece]:
        nodes = self._allowed[vehicle]
        lanes = pairwise([*self.on.get(vehicle, ())[-1:], *nodes])
        return [*((node,) for node in nodes), *(lane for lane in lanes if lane in self._edges)]

    def _take(self, vehicle: str, nodes: Piece) -> None:
        for other, there in self.on.items():
            if other != vehicle and nodes[-1] in there:
                head_on = len(nodes) == 2 and there == nodes[::-1]
                self._violation(
                    f"{vehicle} and {other} met {'head-on before' if head_on else 'on'} {nodes[-1]}"
                )
            elif other != vehicle and (clash := self._clash([nodes], [there])):
                self._violation(f"{vehicle} at {clash[0]} came too near {other} at {clash[1]}")
        self.on[vehicle] = nodes

    def _clash(self, own: Sequence[Piece], others: Sequence[Piece]) -> tuple[str, str] | None:
        for pair in product(own, others) if self._spec else ():
            if pair not in self._too_near:
                self._too_near[pair] = self._measure(*pair)
            if self._too_near[pair]:
                return " to ".join(pair[0]), " to ".join(pair[1])
        return None

    def _measure(self, one: Piece, two: Piece) -> bool:
        spec = self._spec
        assert spec
        floors = [{spec.nodes[node].map or spec.map for node in piece} for piece in (one, two)]
        least = _SLACK * (spec.clearance or spec.tolerance)
        chords = product(_chords(spec, one), _chords(spec, two))
        return bool(floors[0] & floors[1]) and any(_apart(*a, *b) < least for a, b in chords)


def _chords(spec: LayoutSpec, piece: Piece) -> list[tuple[complex, complex]]:
    start, end = (complex(spec.nodes[node].x, spec.nodes[node].y) for node in (piece[0], piece[-1]))
    curves = [edge.trajectory for edge in spec.edges if (edge.start, edge.end) == piece] or [None]
    return [chord for curve in curves for chord in pairwise([start, *(_trace(curve) if curve else ()), end])]


def _trace(curve: Trajectory) -> list[complex]:
    """By the basis functions of Cox and de Boor."""
    knots = curve.knots
    low, high = knots[curve.degree], knots[len(curve.points)]
    moments = {low + (high - low) * step / _CURVE_STEPS for step in range(_CURVE_STEPS)} | {*knots}
    points = []
    for t in sorted(t for t in moments if low <= t <= high):
        basis = [float(a <= t < b if t < high else a < t <= b) for a, b in pairwise(knots)]
        for order in range(1, curve.degree + 1):
            rise = [(t - a) / (b - a) if b > a else 0 for a, b in zip(knots, knots[order:], strict=False)]
            basis = [rise[n] * basis[n] + (1 - rise[n + 1]) * basis[n + 1] for n in range(len(basis) - 1)]
        pulls = [(share * p.weight, complex(p.x, p.y)) for share, p in zip(basis, curve.points, strict=True)]
        points.append(sum(pull * at for pull, at in pulls) / sum(pull for pull, _ in pulls))
    return points


def _apart(a: complex, b: complex, c: complex, d: complex) -> float:
    """The least distance between the chords from a to b and from c to d."""

    def off(point: complex, start: complex, end: complex) -> float:
        share = min(max(((point - start) / (end - start)).real, 0), 1) if end != start else 0
        return abs(start + share * (end - start) - point)

    candidates = [c, d]
    if a != b:  # Seen along a to b, the other chord may pass from one side to the other.
        near, far = ((c - a) / (b - a)).imag, ((d - a) / (b - a)).imag
        candidates += [c + (d - c) * near / (near - far)] if near * far < 0 else []
    return min(off(a, c, d), off(b, c, d), *(off(point, a, b) for point in candidates))
