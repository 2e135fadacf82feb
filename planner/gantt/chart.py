"""A Gantt chart as boxes and words, in pixels from the top left. Every format draws the same ones."""

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from cell_model.cell.model import Cell
from cell_model.errors import number
from cell_model.plans.plan import Plan
from cell_model.plans.timetable import Timetable
from planner.gantt.dates import closed_hours, date_ticks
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
_OWN_COLOURS: dict[Kind, str] = {
    "blocked": BLOCKED,
    "empty": FAINT,
    "waiting": "#b26a00",
    "setup": "#3e4c59",
    "closed": "#cbd2d9",
}
"""Other kinds have their product's."""
_HEIGHTS: dict[Kind, int] = {
    "working": 22,
    "blocked": 22,
    "carrying": 16,
    "empty": 4,
    "holding": 12,
    "waiting": 6,
    "setup": 16,
    "closed": 26,
}
_SECTIONS = {"calendar": -1, "machine": 0, "buffer": 1, "vehicle": 2, "gripper": 2, "pallet": 3}
_ROW, _TOP, _MARGIN, _USE = 28, 84, 16, 64
_MOST_NAMED = 20
_LEAST_WEEK = 7
"""In pixels. Closed hours are not drawn any smaller."""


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
    return f"{row.section} " * (row.section in ("pallet", "calendar")) + _short(str(row))


def _what(bar: Bar) -> str:
    part, move, row = bar.visit.part.id, bar.visit.move, bar.row
    if bar.kind == "carrying":
        return f"{row} carries {part} from {move.source} to {move.target}"
    if bar.kind == "empty":
        return f"{row} drives {'' if bar.visit.uses_gripper else 'empty '}to {bar.visit.begins} for {part}"
    if bar.kind == "setup" and bar.visit.step:
        return f"{row} is set up for {bar.visit.step.family}"
    verbs = {
        ("waiting", "machine"): "waits for open hours in",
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
        self.timetable, listed = Timetable(cell, plan.origin), list(rows(cell))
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

    def stretch(self, start: float, end: float) -> str:
        text = f"{number(start)} to {number(end)} {self.cell.spec.time_unit}"
        if self.cell.calendars:
            text += f" ({self.timetable.in_words(start)} to {self.timetable.in_words(end)})"
        return text

    @property
    def shows_closed_hours(self) -> bool:
        return self.span * 7 * 86_400 / self.cell.unit_s / (self.end - self.start) >= _LEAST_WEEK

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
        if self.cell.calendars:
            dates = " to ".join(map(self.timetable.in_words, (0, plan.makespan)))
            facts.append(f"{dates} ({self.cell.spec.timezone})")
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
        self.closed_hours()
        rough = max((self.end - self.start) * 90 / self.span, 1e-6)
        power = 10 ** math.floor(math.log10(rough))
        tick = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        for n in range(math.ceil(self.start / tick), math.floor(self.end / tick + 1e-9) + 1):
            if self.cell.calendars:
                self.tick(n * tick, number(n * tick), self.bottom, [self.bottom + 14])
            else:
                self.tick(n * tick, number(n * tick), _TOP - 3, [_TOP - 12, self.bottom + 14])
        if self.cell.calendars:
            for time, date in date_ticks(self.cell, self.timetable, self.start, self.end, 1.2 * rough):
                has_room = self.x(time) + _width_of(date, 11) / 2 < self.left + self.span + _USE / 2
                self.tick(time, date, _TOP - 3, [_TOP - 12] * has_room)
        unit = f"time ({self.cell.spec.time_unit})"
        words.append(Label(self.left + self.span / 2, self.bottom + 32, unit, 11, "middle", FAINT))

    def tick(self, time: float, text: str, top: float, labels: list[int]) -> None:
        self.chart.boxes.append(Box(self.x(time) - 0.5, top, 1, self.bottom + 3 - top, "#d5dae0"))
        self.chart.words += [Label(self.x(time), y, text, 11, "middle", FAINT) for y in labels]

    def closed_hours(self) -> None:
        """In a calendar's own row, and behind the slots whose steps keep to it."""
        cell = self.cell
        for name in cell.calendars if self.shows_closed_hours else ():
            machines = (machine for machine, own in cell.spec.machines.items() if own.calendar == name)
            shaded = [Row("calendar", name), *(Row("machine", s) for m in machines for s in cell.slots[m])]
            for start, end in closed_hours(self.timetable, name, self.start, self.end):
                x, width = self.x(start), self.x(end) - self.x(start)
                tip = f"{name} is closed: {self.stretch(start, end)}"
                self.chart.boxes += [
                    Box(x, self.rows[row] + 1, width, _ROW - 2, _OWN_COLOURS["closed"], tip=tip)
                    for row in shaded
                ]
                if width > _width_of("closed", 10) + 3:
                    self.chart.words.append(
                        Label(x + width / 2, self.rows[shaded[0]] + _ROW / 2, "closed", 10, "middle")
                    )

    def activity(self) -> None:
        busy = {row: 0.0 for row in self.rows if row.section != "calendar"}
        drawn: dict[tuple[int, Kind], float] = {}
        for bar in self.bars:
            device = bar.row
            left, right = self.x(bar.start), self.x(bar.end)
            busy[device] += 0 if bar.kind in ("blocked", "waiting", "setup") else (right - left) / self.span
            # In a long plan many bars share a pixel, and one stands for them.
            if right >= drawn.get((self.rows[device], bar.kind), -1) + 1:
                drawn[self.rows[device], bar.kind] = right
                self.bar(bar, left, max(right - left, 1), self.rows[device] + _ROW / 2)
        for device, share in busy.items():
            self.chart.words.append(
                Label(
                    self.chart.width - _MARGIN, self.rows[device] + _ROW / 2, f"{share:.0%}", 11, "end", FAINT
                )
            )

    def bar(self, bar: Bar, x: float, width: float, middle: float) -> None:
        part, height = bar.visit.part, _HEIGHTS[bar.kind]
        tip = f"{_what(bar)}: {self.stretch(bar.start, bar.end)}"
        colour = _OWN_COLOURS.get(bar.kind, self.colours[part.product])
        self.chart.boxes.append(Box(x, middle - height / 2, width, height, colour, bar.kind, part.id, tip))
        if bar.kind in ("working", "carrying", "holding"):
            for label in (part.id, part.id.rpartition("-")[2]):
                if _width_of(label, 10) + 3 <= width:
                    self.chart.words.append(Label(x + width / 2, middle, label, 10, "middle"))
                    break
        elif bar.kind == "setup" and (step := bar.visit.step) and _width_of(step.family, 10) + 3 <= width:
            self.chart.words.append(Label(x + width / 2, middle, step.family, 10, "middle", "#fff"))

    def legend(self) -> None:
        meanings, sections = dict(_MEANINGS), {row.section for row in self.rows}
        if any(step.kind == "buffer" for step in self.cell.steps):
            meanings["working"] = "working, or resting in a buffer"
        if "gripper" in sections:
            meanings |= {"carrying": "carrying, picking or dropping", "empty": "driving to the next move"}
        if sections & {"buffer", "gripper", "pallet"}:
            meanings["holding"] = "in a buffer, in a gripper or on a pallet"
        if self.cell.setups:
            meanings["setup"] = "set-up"
        if any(machine.calendar for machine in self.cell.spec.machines.values()):
            meanings["waiting"] = "waiting for open hours"
        if self.cell.calendars:
            meanings["closed"] = "closed" + ": drawn only in a shorter stretch" * (
                not self.shows_closed_hours
            )
        kinds = [(text, _OWN_COLOURS.get(kind, "#dde3ea"), kind) for kind, text in meanings.items()]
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
