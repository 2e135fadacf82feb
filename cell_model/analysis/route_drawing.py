"""Draws the route graph, and beside it each cycle on a small copy of it.

Where the paper's cycles do not apply, it draws every move, and marks the example jam.
"""

import io
import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from cell_model.analysis.report import Analysis
from cell_model.errors import InputError, LimitError
from cell_model.files import check_writable, write_file
from cell_model.policies.cycles import Cycle, RouteGraph

FORMATS = ("svg", "png", "pdf")
MOST_MACHINES = 100
_MOST_PANELS = 12
_MOST_FAINT_MACHINES = 8
_CROWD = 60
"""With more edges than this, arrowheads only blot the picture."""
_MOST_EDGES = 1_000
_INK, _FAINT, _PLAIN = "#1f2933", "#d9dee3", "#7b8794"
_COLOURS = ("#c8402f", "#1f6fb2", "#b87d00", "#2e8555", "#7d4fb0")
# A "$" in a name is not mathematics, and text in an SVG stays text.
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "unjam",
}

Edge = tuple[str, str]


class _Graph(NamedTuple):
    notes: dict[str, str]
    """Each node, with the second line of its label."""
    edges: list[Edge]
    marked: set[Edge]
    legend: tuple[str, str]
    """For the marked edges, and for the others."""


def _slots(count: int, noun: str = "slots") -> str:
    return f"\n{count} {noun}" if count > 1 else ""


def _routes(analysis: Analysis) -> _Graph:
    graph = RouteGraph(analysis.cell)
    notes = {machine: _slots(len(slots)) for machine, slots in analysis.cell.slots.items()}
    legend = "a move on a cycle", "a move on no cycle"
    return _Graph(notes, list(graph.edges), graph.edges_on_cycles(), legend)


def _moves(analysis: Analysis) -> _Graph:
    cell, places = analysis.cell, analysis.cell.places
    node = {**places.place_of, **places.gripper_of}
    moves: list[Edge] = []
    for step in (step for step in cell.steps if step.fate != "scrapped"):
        moves += [(source, step.machine) for source in step.entries]
        moves += [(step.machine, to) for to in (*step.exits, *(cell.steps[o].machine for o in step.onward))]
    edges = list(dict.fromkeys((node[source], node[target]) for source, target in moves))
    sizes = Counter(node[slot] for slot in cell.machine_of)
    notes = {
        name: _slots(sizes[name], "grippers" if name in places.gripper_of else "slots")
        for name in (*sizes, *(end for edge in edges for end in edge))
    }
    stuck = analysis.example.stuck if analysis.example else ()
    waits = {(node[part.slot], node[wanted]) for part in stuck for wanted in part.wants}
    return _Graph(notes, edges, waits, ("a move that the example jam waits for", "any other move"))


def check_drawing_path(path: Path) -> None:
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{path}: unknown kind of picture. End the name in .svg, .png or .pdf.")
    check_writable(path)


def draw_routes(analysis: Analysis, path: Path) -> None:
    """Write the picture in the format that the name ends in. Raises InputError."""
    check_drawing_path(path)
    graph = _moves(analysis) if analysis.cycles_do_not_apply else _routes(analysis)
    if len(graph.notes) > MOST_MACHINES or len(graph.edges) > _MOST_EDGES:
        raise LimitError(
            f"{path}: the route graph is past the limit of {MOST_MACHINES} machines or {_MOST_EDGES:,} "
            "arrows for a picture. Use --json instead."
        )
    picture = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _Drawing(analysis, graph).figure().savefig(picture, format=path.suffix.lower()[1:], dpi=110)
    write_file(path, picture.getvalue())


def _around_a_circle(machines: Sequence[str], edges: Sequence[Edge]) -> dict[str, tuple[float, float]]:
    """Swaps machines while that shortens the arrows, which also uncrosses most of them."""
    count = len(machines)
    seat = {machine: n for n, machine in enumerate(machines)}
    near = {m: [b if a == m else a for a, b in edges if m in (a, b)] for m in machines}

    def length(*pair: str) -> int:
        return sum(min(gap := abs(seat[m] - seat[other]), count - gap) for m in pair for other in near[m])

    for _ in range(5):
        for a, b in combinations(machines, 2):
            before = length(a, b)
            seat[a], seat[b] = seat[b], seat[a]
            if length(a, b) >= before:
                seat[a], seat[b] = seat[b], seat[a]
    return {m: (math.sin(math.tau * n / count), math.cos(math.tau * n / count)) for m, n in seat.items()}


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}\u2026{text[1 - most // 2 :]}"


class _Drawing:
    def __init__(self, analysis: Analysis, graph: _Graph) -> None:
        self.analysis = analysis
        self.notes, self.edges, self.marked, self.legend = graph
        self.at = _around_a_circle(list(self.notes), self.edges)

    def figure(self) -> Figure:
        analysis = self.analysis
        second = analysis.second_level_cycles[: max(_MOST_PANELS - len(analysis.cycles), _MOST_PANELS // 3)]
        first = analysis.cycles[: _MOST_PANELS - len(second)]
        panels: list[tuple[str, Sequence[Cycle]]] = [
            (f"cycle of {cycle.capacity}", (cycle,)) for cycle in first
        ]
        panels += [(f"second-level, at {_short(c.hub, 12)}", c.members) for c in second]
        rows = 2 if len(panels) <= 4 else 3
        columns, side = math.ceil(len(panels) / rows), 7.5 / rows
        width = 7.5 + columns * side
        figure = Figure(figsize=(width, 8.5), facecolor="white")

        def square(left: float, bottom: float, size: float) -> Axes:
            axes = figure.add_axes((left / width, bottom / 8.5, size / width, size / 8.5))
            axes.set(xlim=(-1.35, 1.35), ylim=(-1.3, 1.4))
            axes.set_axis_off()
            return axes

        colours = {edge: _COLOURS[0] if edge in self.marked else _PLAIN for edge in self.edges}
        self._graph(square(0, 0.4, 7.5), colours, whole=True)
        for index, (title, members) in enumerate(panels):
            axes = square(7.5 + index % columns * side, 7.9 - (index // columns + 1) * side, side)
            colours = {
                e: _COLOURS[n % len(_COLOURS)] for n, member in enumerate(members) for e in member.edges
            }
            self._graph(axes, colours, whole=False)
            axes.text(0, 1.3, title, ha="center", va="center", fontsize=9, color=_INK)
        figure.text(0.3 / width, 0.955, self._title(len(panels)), fontsize=14, color=_INK)
        figure.legend(
            [Line2D([], [], color=colour, linewidth=2) for colour in (_COLOURS[0], _PLAIN)],
            self.legend,
            loc="lower left",
            ncols=2,
            frameon=False,
        )
        return figure

    def _title(self, panels: int) -> str:
        analysis = self.analysis
        first, second = len(analysis.cycles), len(analysis.second_level_cycles)
        title = f"{_short(analysis.cell.name, 40)}: "
        if analysis.cycles_do_not_apply:
            verdicts = {True: "can jam without a gate", False: "cannot jam", None: "no jam was found"}
            return title + verdicts[analysis.can_jam]
        if not analysis.all_cycles:
            return f"{title}too many cycles to list; {panels} short ones are shown"
        if not first:
            return f"{title}no cycles"
        title += f"{first:,} cycle{'s' * (first > 1)}, "
        title += f"{second:,} second-level" if analysis.all_second_level_cycles else "too many second-level"
        return f"{title}; the {panels} smallest are shown" if panels < first + second else title

    def _graph(self, axes: Axes, colours: Mapping[Edge, str], *, whole: bool) -> None:
        """Edges without a colour, and the machines that only they touch, are drawn faintly."""
        shown = list(self.at if whole else dict.fromkeys(machine for edge in colours for machine in edge))
        at, edges = self.at, self.edges
        if not whole and (len(at) > _MOST_FAINT_MACHINES or len(edges) > _CROWD):
            at, edges = _around_a_circle(shown, list(colours)), list(colours)
        size = max(5, min(12, 200 / len(at)) if whole else min(8, 80 / len(shown))) if at else 0
        frames = {}
        for machine, (x, y) in at.items():
            if machine not in shown:
                axes.plot(x, y, "o", color=_FAINT, markersize=4)
                continue
            label = _short(machine, 20 if whole and len(at) <= 12 else 12) + self.notes[machine] * whole
            frame = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": _INK, "linewidth": 0.8}
            text = axes.text(x, y, label, ha="center", va="center", fontsize=size, color=_INK, bbox=frame)
            frames[machine] = text.get_bbox_patch()
        for edge in edges:
            (x1, y1), (x2, y2) = at[edge[0]], at[edge[1]]
            # Two opposite arrows part ways; a lone one bows away from the machines that it passes.
            passes = math.dist((x1, y1), (x2, y2)) > 2.01 * math.sin(math.pi / len(at))
            bow = 0.12 if edge[::-1] in colours or (x1 * y2 > x2 * y1) != passes else -0.12
            arrow = FancyArrowPatch((x1, y1), (x2, y2), connectionstyle=f"arc3,rad={bow}", arrowstyle="-")
            arrow.set(color=colours.get(edge, _FAINT), linewidth=0.5)
            if edge in colours and len(edges) <= _CROWD:
                # It ends at a label's frame, which has a size only once drawn: so it goes on top.
                arrow.set(arrowstyle="-|>", mutation_scale=1.4 * size, linewidth=1.5, zorder=4)
                arrow.set(patchA=frames[edge[0]], patchB=frames[edge[1]])
            axes.add_artist(arrow)
