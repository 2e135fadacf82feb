"""The room that vehicles take up: which nodes and lanes are too near each other to be used at once."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from cell_model.track.spec import EdgeSpec, LayoutSpec, Trajectory

Point = tuple[float, float]
Ends = tuple[str, str]
_CURVE_POINTS = 32
_PAIRS_KEPT = 20_000


class Geometry:
    """Each answer is worked out when it is first asked for."""

    def __init__(self, spec: LayoutSpec) -> None:
        self.clearance = spec.clearance or spec.tolerance
        self._least = self.clearance * (1 - 1e-9)  # Rounding must not decide a gap of just the clearance.
        self._spec = spec
        self._names = list(spec.nodes)
        self._points = np.array([complex(node.x, node.y) for node in spec.nodes.values()])
        self._stated: dict[Ends, list[EdgeSpec]] = defaultdict(list)
        for edge in spec.edges:
            self._stated[edge.start, edge.end].append(edge)
        self._pieces: dict[Ends, list[tuple[Point, Point]]] = {}
        self._touching: dict[tuple[Ends, Ends], bool] = {}
        self._swept: dict[Ends, frozenset[str]] = {}

    def line(self, edge: EdgeSpec) -> list[Point]:
        start, end = (self._spec.nodes[name] for name in (edge.start, edge.end))
        return [(start.x, start.y), *(curve(edge.trajectory) if edge.trajectory else ()), (end.x, end.y)]

    def length(self, edge: EdgeSpec) -> float:
        return sum(math.dist(*piece) for piece in pairwise(self.line(edge)))

    def near(self, node: str) -> frozenset[str]:
        """The nodes on its spot, itself included."""
        return self.swept(node, node)

    def swept(self, start: str, end: str) -> frozenset[str]:
        """The nodes on which no other vehicle may stand while one drives this edge."""
        if (start, end) not in self._swept:
            close = np.zeros(len(self._names), bool)
            for a, b in self.pieces(start, end):
                offset, step = self._points - complex(*a), complex(*b) - complex(*a)
                along = ((offset * step.conjugate()).real / (abs(step) ** 2 or 1)).clip(0, 1)
                close |= abs(offset - along * step) < self._least
            maps, names = self._maps(start, end), (self._names[index] for index in np.flatnonzero(close))
            self._swept[start, end] = frozenset({start, end, *(n for n in names if self._maps(n) <= maps)})
        return self._swept[start, end]

    def covered(self, way: Sequence[str]) -> set[str]:
        """The same for a whole way, which may be a single node."""
        return {node for ends in _lanes(way) for node in self.swept(*ends)}

    def meet(self, way: Sequence[str], other: Sequence[str]) -> bool:
        """Whether two vehicles could come too near, if each may be anywhere on its way."""
        if not (self.covered(way).isdisjoint(other) and self.covered(other).isdisjoint(way)):
            return True
        return any(self._touch(*lanes) for lanes in product(pairwise(way), pairwise(other)))

    def _touch(self, lane: Ends, other: Ends) -> bool:
        if self._maps(*lane).isdisjoint(self._maps(*other)):
            return False
        if (lane, other) not in self._touching:
            if len(self._touching) > _PAIRS_KEPT:
                self._touching.clear()
            pieces = product(self.pieces(*lane), self.pieces(*other))
            self._touching[lane, other] = any(_gap(*one, *two) < self._least for one, two in pieces)
        return self._touching[lane, other]

    def _maps(self, *nodes: str) -> set[str]:
        return {self._spec.nodes[node].map or self._spec.map for node in nodes}

    def pieces(self, start: str, end: str) -> list[tuple[Point, Point]]:
        """Of every edge between the two, since the load decides which one is driven."""
        if (start, end) not in self._pieces:
            edges = self._stated.get((start, end)) or [EdgeSpec.model_construct(start=start, end=end)]
            self._pieces[start, end] = [piece for edge in edges for piece in pairwise(self.line(edge))]
        return self._pieces[start, end]


def _lanes(way: Sequence[str]) -> list[Ends]:
    return list(pairwise(way)) or [(node, node) for node in way]


def curve(trajectory: Trajectory) -> list[Point]:
    """Points along it, by de Boor's algorithm."""
    degree, knots = trajectory.degree, trajectory.knots
    weighted = [(complex(point.x, point.y) * point.weight, point.weight) for point in trajectory.points]
    spans = [span for span in range(degree, len(weighted)) if knots[span] < knots[span + 1]]
    pieces = 1 if degree == 1 else max(_CURVE_POINTS // len(spans), 8)
    points = []
    for span, piece in product(spans, range(pieces + 1)):
        at = knots[span] + (knots[span + 1] - knots[span]) * piece / pieces
        row = weighted[span - degree : span + 1]
        for reach in range(degree, 0, -1):
            shares = [
                (at - knots[n - reach]) / (knots[n] - knots[n - reach])
                for n in range(span + 1, span + reach + 1)
            ]
            row = [
                (a * (1 - share) + b * share, v * (1 - share) + w * share)
                for ((a, v), (b, w)), share in zip(pairwise(row), shares, strict=True)
            ]
        point = row[0][0] / row[0][1]
        points.append((point.real, point.imag))
    return points


def distance_to_lane(point: Point, start: Point, end: Point) -> float:
    dx, dy = end[0] - start[0], end[1] - start[1]
    along = ((point[0] - start[0]) * dx + (point[1] - start[1]) * dy) / (dx * dx + dy * dy or 1)
    along = min(max(along, 0), 1)
    return math.dist(point, (start[0] + along * dx, start[1] + along * dy))


def _gap(a: Point, b: Point, c: Point, d: Point) -> float:
    def side(p: Point, q: Point, r: Point) -> float:
        return (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0])

    # Rounding can put pieces of one straight line on both sides of each other.
    if side(a, b, c) * side(a, b, d) < -1e-12 and side(c, d, a) * side(c, d, b) < -1e-12:
        return 0
    return min(distance_to_lane(*points) for points in ((a, c, d), (b, c, d), (c, a, b), (d, a, b)))
