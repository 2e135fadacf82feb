"""A Gantt chart as boxes and words, in pixels from the top left. Every format draws the same ones."""

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from cell_model.cell.model import Cell
from cell_model.errors import number
from cell_model.plans.plan import Plan
from planner.gantt.timeline import Bar, Kind, Row, bars, rows

INK, FAINT, BLOCKED = "#1f2933", "#66727f", "#c62828"
_COLOURS = (
    "#8fb8de",
    "#f6bd60",
    "#8fd19e",
    "#c7a6dd",
    "#7fd4d0",
    "#d9c98a",
    "#f2a7c3",
    "#b5bdc9",
    "#c2dd72",
    "#d2a679",
)
_MEANINGS: dict[Kind, str] = {
    "working": "working",
    "blocked": "blocked: done, not yet picked",
    "carrying": "carrying",
    "empty": "driving empty",
}
_HEIGHTS: dict[Kind, int] = {"working": 22, "blocked": 22, "carrying": 16, "empty": 4, "holding": 12}
_SECTIONS = {"machine": 0, "buffer": 1, "vehicle": 2, "gripper": 2, "pallet": 3}
_ROW, _TOP, _MARGIN, _USE = 28, 84, 16, 64
_MOST_NAMED = 20


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    colour: str
    kind: Kind | None = None
    """None for the background. Blocked boxes are hatched, carrying ones outlined."""
    part: str = ""
    tip: str = ""


class Label(NamedTuple):
    x: float
    y: float
    """Of their middle."""
    text: str
    size: int = 12
    anchor: Literal["start", "middle", "end"] = "start"
    colour: str = INK


@dataclass
class Chart:
    title: str
    width: int
    height: int = 0
    boxes: list[Box] = field(default_factory=list)
    words: list[Label] = field(default_factory=list)


def _width_of(text: str, size: int = 12) -> float:
    """A generous guess, since the reader's font is unknown."""
    wide = (unicodedata.east_asian_width(sign) in "WF" or sign in "MWmw@%" for sign in text)
    return size * sum(1.0 if is_wide else 0.64 for is_wide in wide)


def _short(text: str, most: int = 28) -> str:
    return text if len(text) <= most else f"{text[: most - 9]}\u2026{text[-8:]}"


def _label(row: Row) -> str:
    return "pallet " * (row.section == "pallet") + _short(str(row))


def _what(bar: Bar) -> str:
    part, move, row = bar.visit.part.id, bar.visit.move, bar.row
    if bar.kind == "carrying":
        return f"{row} carries {part} from {move.source} to {move.target}"
    if bar.kind == "empty":
        return f"{row} drives {'' if bar.visit.uses_gripper else 'empty '}to {bar.visit.begins} for {part}"
    verbs = {
        ("working", "machine"): "works on",
        ("blocked", "machine"): "blocks",
        ("working", "buffer"): "rests in",
        ("holding", "buffer"): "waits in",
        ("holding", "gripper"): "is held in",
        ("holding", "pallet"): "is on pallet",
    }
    return f"{part} {verbs[bar.kind, row.section]} {row}"


class _ChartBuilder:
    def __init__(self, cell: Cell, plan: Plan, start: float, end: float) -> None:
        self.cell, self.start, self.end = cell, start, end
        listed = list(rows(cell))
        sections = sorted({0, *(_SECTIONS[row.section] for row in listed)})
        self.rows = {
            row: _TOP + _ROW * n + (_ROW // 3) * sections.index(_SECTIONS[row.section])
            for n, row in enumerate(listed)
        }
        self.bottom = max(self.rows.values()) + _ROW
        self.bars = [bar for bar in bars(cell, plan) if bar.end >= start and bar.start <= end]
        busiest = max(Counter(bar.row for bar in self.bars if bar.kind == "working").values(), default=0)
        self.left = 2 * _MARGIN + math.ceil(max(_width_of(_label(row)) for row in listed))
        self.span = min(max(1100, 40 * busiest), 3000)
        made = dict.fromkeys(part.product for part in cell.parts)
        self.colours = {name: _COLOURS[n % len(_COLOURS)] for n, name in enumerate(made)}
        self.chart = Chart(cell.name, self.left + self.span + _USE + _MARGIN)

    def x(self, time: float) -> float:
        return self.left + self.span * min(max((time - self.start) / (self.end - self.start), 0), 1)

    def heading(self, plan: Plan) -> None:
        unit = self.cell.spec.time_unit
        loem = plan.policy != "exact" and (self.cell.spec.loem if plan.loem is None else plan.loem)
        facts = [
            f"{len(self.cell.parts):,} part{'s' * (len(self.cell.parts) != 1)}",
            f"makespan {number(plan.makespan)} {unit}",
        ]
        if plan.lower_bound is not None:
            facts.append(f"lower bound {number(plan.lower_bound)} {unit}")
        facts.append(f"policy {plan.policy}{' + LOEM' * loem}")
        self.chart.words += [
            Label(_MARGIN, 24, _short(self.cell.name, 60), 18),
            Label(_MARGIN, 48, ", ".join(facts), colour=FAINT),
            Label(self.chart.width - _MARGIN, _TOP - 12, "busy", 11, "end", FAINT),
        ]

    def grid(self) -> None:
        boxes, words = self.chart.boxes, self.chart.words
        for row, y in self.rows.items():
            boxes.append(Box(self.left, y + 1, self.span, _ROW - 2, "#f4f6f8"))
            words.append(Label(self.left - 10, y + _ROW / 2, _label(row), anchor="end"))
        rough = max((self.end - self.start) * 90 / self.span, 1e-6)
        power = 10 ** math.floor(math.log10(rough))
        tick = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        for n in range(math.ceil(self.start / tick), math.floor(self.end / tick + 1e-9) + 1):
            boxes.append(Box(self.x(n * tick) - 0.5, _TOP - 3, 1, self.bottom - _TOP + 6, "#d5dae0"))
            words += [
                Label(self.x(n * tick), y, number(n * tick), 11, "middle", FAINT)
                for y in (_TOP - 12, self.bottom + 14)
            ]
        unit = f"time ({self.cell.spec.time_unit})"
        words.append(Label(self.left + self.span / 2, self.bottom + 32, unit, 11, "middle", FAINT))

    def activity(self) -> None:
        busy = dict.fromkeys(self.rows, 0.0)
        drawn: dict[tuple[int, Kind], float] = {}
        for bar in self.bars:
            device = bar.row
            left, right = self.x(bar.start), self.x(bar.end)
            busy[device] += 0 if bar.kind == "blocked" else (right - left) / self.span
            # In a long plan many bars share a pixel, and one stands for them.
            if right >= drawn.get((self.rows[device], bar.kind), -1) + 1:
                drawn[self.rows[device], bar.kind] = right
                self.bar(bar, left, max(right - left, 1), self.rows[device] + _ROW / 2)
        for device, y in self.rows.items():
            self.chart.words.append(
                Label(self.chart.width - _MARGIN, y + _ROW / 2, f"{busy[device]:.0%}", 11, "end", FAINT)
            )

    def bar(self, bar: Bar, x: float, width: float, middle: float) -> None:
        part, height = bar.visit.part, _HEIGHTS[bar.kind]
        tip = f"{_what(bar)}: {number(bar.start)} to {number(bar.end)} {self.cell.spec.time_unit}"
        colour = {"blocked": BLOCKED, "empty": FAINT}.get(bar.kind, self.colours[part.product])
        self.chart.boxes.append(Box(x, middle - height / 2, width, height, colour, bar.kind, part.id, tip))
        if bar.kind in ("working", "carrying", "holding"):
            for label in (part.id, part.id.rpartition("-")[2]):
                if _width_of(label, 10) + 3 <= width:
                    self.chart.words.append(Label(x + width / 2, middle, label, 10, "middle"))
                    break

    def legend(self) -> None:
        colours = {"blocked": BLOCKED, "empty": FAINT}
        meanings, sections = dict(_MEANINGS), {row.section for row in self.rows}
        if any(step.kind == "buffer" for step in self.cell.steps):
            meanings["working"] = "working, or resting in a buffer"
        if "gripper" in sections:
            meanings |= {"carrying": "carrying, picking or dropping", "empty": "driving to the next move"}
        if sections & {"buffer", "gripper", "pallet"}:
            meanings["holding"] = "in a buffer, in a gripper or on a pallet"
        kinds = [(text, colours.get(kind, "#dde3ea"), kind) for kind, text in meanings.items()]
        products: list[tuple[str, str, Kind]] = [
            (_short(name), colour, "working") for name, colour in self.colours.items()
        ]
        y = self.bottom + 34
        for entries in (kinds, products if len(products) <= _MOST_NAMED else []):
            x = self.chart.width + 0.0
            for text, colour, kind in entries:
                if x + 32 + _width_of(text) > self.chart.width - _MARGIN:
                    x, y = self.left, y + 24
                height = min(_HEIGHTS[kind], 14)
                self.chart.boxes.append(Box(x, y - height / 2, 26, height, colour, kind))
                self.chart.words.append(Label(x + 32, y, text))
                x += 52 + _width_of(text)
        self.chart.height = y + 24


def lay_out(cell: Cell, plan: Plan, start: float, end: float) -> Chart:
    painter = _ChartBuilder(cell, plan, start, end)
    painter.heading(plan)
    painter.grid()
    painter.activity()
    painter.legend()
    return painter.chart
