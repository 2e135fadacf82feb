"""An analysis in words, for a terminal."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from cell_model import limits
from cell_model.analysis.jams import Jam
from cell_model.analysis.report import Analysis, PolicyReport, StateCounts
from cell_model.cell.model import Cell
from cell_model.policies.cycles import Cycle, SecondLevelCycle

_SHOWN = 12


def describe(analysis: Analysis) -> str:
    sections = [_verdict(analysis), _cycles(analysis), _policies(analysis)]
    if analysis.states:
        sections.append(_states(analysis.states, analysis.cell))
    return "\n\n".join(filter(None, ("\n".join(section) for section in sections)))


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _names(names: Iterable[str]) -> str:
    listed = sorted(names, key=lambda name: (len(name), name))
    return ", ".join(listed[:_SHOWN]) + (f" and {len(listed) - _SHOWN} more" if len(listed) > _SHOWN else "")


def _shortened(lines: Sequence[str], indent: str) -> Iterator[str]:
    yield from (indent + line for line in lines[:_SHOWN])
    if len(lines) > _SHOWN:
        yield f"{indent}and {len(lines) - _SHOWN:,} more; --json lists them"


def _equipment(cell: Cell) -> Iterator[str]:
    spec = cell.spec
    for noun, own in (("machine", spec.machines), ("buffer", spec.buffers)):
        slots = sum(each.capacity for each in own.values())
        if own or noun == "machine":
            yield _count(len(own), noun) + f" with {slots} slots" * (slots > len(own))
    grippers = sum(vehicle.capacity for vehicle in spec.vehicles.values() if vehicle.capacity > 1)
    yield _count(len(cell.vehicles), "vehicle") + f" with {grippers} grippers" * bool(grippers)
    if spec.pallets:
        yield _count(sum(pallet.count for pallet in spec.pallets.values()), "pallet")


def _verdict(analysis: Analysis) -> Iterator[str]:
    cell = analysis.cell
    yield (
        f"{cell.name}: {', '.join(_equipment(cell))}, "
        f"{_count(len(cell.products), 'product')}, {_count(len(cell.parts), 'part')} on order"
    )
    yield ""
    if analysis.example:
        yield "Without a gate, this cell can jam. From the empty cell:"
        yield from _example(analysis.example, cell)
        yield "  None of them can ever move again."
    elif analysis.can_jam is None:
        yield "No jam was found, but the cell has too many states to rule one out."
    elif analysis.cycles_do_not_apply:
        yield "This cell cannot jam: whatever parts are in it, one of them can move."
    elif analysis.cycles:
        yield "This cell cannot jam: its routes have cycles, but parts can never block one for good."
    else:
        yield "This cell cannot jam: its routes have no cycle."
    if analysis.second_level_example:
        yield ""
        yield "It can also be lost before any cycle is closed:"
        yield from _example(analysis.second_level_example, cell)
        yield "  A part can still move, but whichever does, a deadlock follows."


def _example(jam: Jam, cell: Cell) -> Iterator[str]:
    rows = []
    for part, numbered in groupby(enumerate(jam.moves, 1), key=lambda entry: entry[1].part):
        numbers, moves = zip(*numbered, strict=True)
        span = f"move {numbers[0]}" if len(moves) == 1 else f"moves {numbers[0]}-{numbers[-1]}"
        way = " -> ".join([moves[0].source, *(move.target for move in moves)])
        rows.append((span, part, way + f", on {moves[0].pallet}" * bool(moves[0].pallet)))
    yield from aligned(rows)
    if not jam.within_orders:
        yield "  (The present orders do not have these parts.)"
    for stuck in jam.stuck:
        wants = ("a gripper of " * (name in cell.places.gripper_of) + name for name in stuck.wants)
        yield f"  {stuck.part} holds {stuck.slot} and needs {' or '.join(wants)}."


def aligned(rows: Sequence[Sequence[str]], pad: str = "<", indent: str = "  ") -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (f"{cell:{pad}{width}}" for cell, width in zip(rest, widths[1:], strict=True))
        yield (indent + "  ".join([first.ljust(widths[0]), *cells])).rstrip()


def _cycles(analysis: Analysis) -> Iterator[str]:
    def line(cycle: Cycle | SecondLevelCycle) -> str:
        return f"{cycle}, used by {_names(cycle.products)}"

    if cause := analysis.cycles_do_not_apply:
        yield f"The paper's cycles are not listed: they do not apply to a cell with {cause}."
    if not analysis.cycles:
        return
    if analysis.all_cycles:
        yield f"{_count(len(analysis.cycles), 'cycle')}, where each part can wait for the next one's machine:"
    else:
        yield f"Too many cycles to list (the limit is {limits.CYCLES:,}). The shortest through each machine:"
    yield from _shortened([line(cycle) for cycle in analysis.cycles], "  ")
    if analysis.second_level_cycles:
        yield ""
        count = _count(len(analysis.second_level_cycles), "second-level cycle")
        yield f"{count}, where cycles meet at one machine:"
        yield from _shortened([f"at {c.hub}: {line(c)}" for c in analysis.second_level_cycles], "  ")
    elif analysis.all_cycles:
        yield ""
        yield (
            "No second-level cycle."
            if analysis.all_second_level_cycles
            else "Too many second-level cycles to list."
        )


def _policies(analysis: Analysis) -> Iterator[str]:
    spec = analysis.cell.spec
    loem = " with LOEM" if spec.loem and spec.policy != "exact" else ""
    yield f"Policies (the cell uses {spec.policy}{loem}):"
    # Policies that are refused for the same cause share a line.
    for cause, reports in groupby(analysis.policies, key=_cause):
        if cause:
            yield f"  {', '.join(report.name for report in reports)}: refused: {cause}"
            continue
        for report in reports:
            yield from _policy(report, len(analysis.cell.products))
    if any(report.quotas for report in analysis.policies):
        yield "  With LOEM, a part on its last machine does not count toward a quota."


def _cause(report: PolicyReport) -> str | None:
    return report.refused and report.refused.removeprefix(f"policy {report.name} is ")


def _policy(report: PolicyReport, products: int) -> Iterator[str]:
    if report.name == "exact":
        rule = "any move after which the cell can still be emptied"
    else:
        rule = "any move that closes no cycle" if report.checks_cycles else "any move"
    yield f"  {report.name}: allows {rule}{', within these quotas:' if report.quotas else '.'}"
    quotas = [
        f"at most {_count(quota.limit, 'part')} "
        + ("" if len(quota.products) == products else f"of {_names(quota.products)} ")
        + f"in the cell, for {quota.cycle}"
        for quota in report.quotas
    ]
    yield from _shortened(quotas, " " * 6)
    if report.stops_example:
        yield f"      It stops the first example at move {report.stops_example[0]}."


def _states(states: StateCounts, cell: Cell) -> Iterator[str]:
    yield f"States: {states.reachable:,} reachable, {states.safe:,} of them safe."
    if any(step.rejected is not None for step in cell.steps):
        yield "  States with a part that has failed a step are not counted."
    rows = [(name, f"{count:,}", f"{count / states.safe:.1%}") for name, count in states.admitted.items()]
    yield from aligned([("policy", "admitted", "of the safe"), *rows], ">")
