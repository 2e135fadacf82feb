"""Turns the `mapping` tables of a cell file into a `SlotMapping` for each slot, or says what is wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from cell_model.cell.model import Cell, Step
from cell_model.errors import InputError, quote, unknown
from cell_model.mapping.presets import PRESETS
from cell_model.mapping.slot_mapping import (
    MEANINGS,
    SLOT_PLACEHOLDERS,
    STEP_PLACEHOLDERS,
    Meaning,
    SlotMapping,
    spelling,
)
from cell_model.mapping.spec import MappingSpec, MessageSpec
from cell_model.mapping.templates import (
    PARAMETER,
    Template,
    check_placeholders,
    check_topic,
    fill,
    fill_data,
    fill_topic,
    placeholders,
)

_GOOD = [True, "good", 192]
_PRESET_KEYS = ("prefix", "device", "item", "tag")
START_BEATS = 3


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.within(place) from None


def build_mappings(cell: Cell) -> dict[str, SlotMapping]:
    """Raises InputError."""
    mappings: dict[str, SlotMapping] = {}
    for name, machine in cell.spec.machines.items():
        if machine.mapping:
            with _at(f"machines.{name}.mapping"):
                spec = _with_preset(machine.mapping, has_heartbeat=machine.heartbeat is not None)
                _check_reading(spec)
                _check_starting(spec, cell, name)
                meanings = _meanings(spec)
                for slot in cell.slots[name]:
                    mappings[slot] = _with_traits(
                        _for_slot(spec, meanings, cell, slot), machine.mapping, spec
                    )
                _check_parameters(mappings[cell.slots[name][0]], cell, name)
    _check_apart(cell, mappings)
    return mappings


def mapping_warnings(cell: Cell) -> Iterator[str]:
    ordered = {order.product for order in cell.spec.orders}
    for name in cell.spec.machines:
        mapping = cell.mappings.get(cell.slots[name][0])
        for step in _work_on(cell, name) if mapping else ():
            where = f"machines.{name}.mapping: step {step.number} of {quote(step.product)}"
            if step.rejected is not None:
                yield (
                    f"{where} has reject, and a mapping cannot read a result. Each such step will be in "
                    "doubt until a person gives it"
                )
            if mapping and step.product not in ordered and (lacking := mapping.lacking(step.parameters)):
                yield f"{where} has no parameter {quote(lacking[0])}, so each of its orders must give one"


def _work_on(cell: Cell, machine: str) -> list[Step]:
    return [step for product in cell.products.values() for step in product.listed if step.machine == machine]


def _check_parameters(mapping: SlotMapping, cell: Cell, machine: str) -> None:
    """As far as the cell file has the orders. A part of any other waits for what it lacks."""
    for step in _work_on(cell, machine) if mapping.parameters else ():
        for order in (order for order in cell.spec.orders if order.product == step.product):
            if lacking := mapping.lacking(cell.parameters(step.id, order)):
                raise InputError(
                    f"a message uses the parameter {quote(lacking[0])}, which step {step.number} of "
                    f"{quote(step.product)} lacks in the order {quote(order.name)}. "
                    "Add it to the product, the step or the order."
                )


def _with_preset(spec: MappingSpec, *, has_heartbeat: bool) -> MappingSpec:
    needs = PRESETS[spec.preset].needs if spec.preset else ()
    for key in _PRESET_KEYS:
        if key in needs and getattr(spec, key) is None:
            raise InputError(f"the preset {quote(spec.preset)} needs the key {quote(key)}. Add it.")
        if key not in needs and getattr(spec, key) is not None:
            owner = next(name for name, preset in PRESETS.items() if key in preset.needs)
            raise InputError(f"{quote(key)} belongs to the preset {quote(owner)}. Name that, or remove it.")
    if spec.self_starting and (spec.start or spec.reset):
        raise InputError("a machine that starts by itself gets no message. Remove start and reset.")
    if spec.preset is None:
        return spec
    defaults = PRESETS[spec.preset].defaults(spec)
    if spec.self_starting:
        defaults |= {"start": None, "reset": None}
    if has_heartbeat:
        defaults["on_change"] = False
    own = spec.model_dump(exclude_none=True)
    claimed = {spelling(value) for meaning in MEANINGS for value in own.get(meaning, ())}
    for meaning in defaults.keys() & MEANINGS:
        defaults[meaning] = [value for value in defaults[meaning] if spelling(value) not in claimed]
    return MappingSpec.model_construct(
        **defaults
        | {key: MessageSpec(**defaults[key]) for key in ("start", "reset") if defaults.get(key)}
        | {key: getattr(spec, key) for key in own}
    )


def _check_reading(spec: MappingSpec) -> None:
    if spec.topic is None:
        raise InputError('the key "topic" is missing. Say where the machine reports, or name a preset.')
    for key, topic in (("topic", spec.topic), ("will", spec.will and spec.will.topic)):
        with _at(key):
            check_topic(topic or "")
            check_placeholders(topic, SLOT_PLACEHOLDERS)
    for key in ("where", "path", "quality", "stamp", "sequence"):
        if getattr(spec, key) and spec.path is None:
            raise InputError(f'{quote(key)} needs a JSON payload. Add "path", which leads to the state.')
        with _at(key):
            check_placeholders(getattr(spec, key), SLOT_PLACEHOLDERS)
    if spec.sequence and not spec.stamp:
        raise InputError('"sequence" needs the key "stamp". Add it, or give the counter as the stamp.')
    if spec.good is not None and not (spec.good and spec.quality):
        raise InputError('"good" needs at least one value, and the key "quality". Add them, or remove it.')


def _meanings(spec: MappingSpec) -> dict[str, Meaning]:
    meanings: dict[str, Meaning] = {}
    for meaning in MEANINGS:
        values = getattr(spec, meaning) or ()
        if not values and meaning in ("idle", "working", "done"):
            raise InputError(f"no value means {meaning}. Add {meaning} = [...].")
        for value in values:
            word = str(spelling(value))
            if not word:
                raise InputError(f"{meaning}: an empty value says nothing. Remove it.")
            if (other := meanings.get(word, meaning)) != meaning and (other, meaning) != ("idle", "done"):
                raise InputError(f"{quote(value)} means both {other} and {meaning}. Remove it from one.")
            meanings[word] = meaning
    return meanings


def _check_starting(spec: MappingSpec, cell: Cell, machine: str) -> None:
    steps = _work_on(cell, machine)
    if spec.start is None:
        if spec.reset:
            raise InputError('"reset" is sent only before a start. Add "start", or remove it.')
        if step := next((s for s in cell.steps if s.machine == machine and s.then is not None), None):
            raise InputError(
                f"with no start message the machine works once on each part that it is given, but steps "
                f"{step.number} and {cell.steps[step.then or 0].number} of {quote(step.product)} are both "
                "on it. "
                'Make them one step, or add "start".'
            )
    used: set[str] = set()
    for key, message in (("start", spec.start), ("reset", spec.reset)):
        if message:
            with _at(key):
                Template(message.topic, message.payload).check(
                    (*SLOT_PLACEHOLDERS, *STEP_PLACEHOLDERS, PARAMETER)
                )
            used.update(placeholders([message.topic, message.payload]))
    for product in spec.programs:
        if product not in cell.products:
            raise InputError(f"programs: {unknown('product', product, cell.products)}")
    if spec.programs and "program" not in used:
        raise InputError('programs: no message uses them. Put "{program}" into start, or remove them.')
    for step in steps if "program" in used else ():
        program = spec.programs.get(step.product)
        if program is None or (isinstance(program, dict) and str(step.number) not in program):
            raise InputError(f"programs: step {step.number} of {quote(step.product)} has none. Add it.")


def _for_slot(spec: MappingSpec, meanings: dict[str, Meaning], cell: Cell, slot: str) -> SlotMapping:
    machine = cell.machine_of[slot]
    names = {"machine": machine, "slot": slot, "number": cell.slots[machine].index(slot) + 1}
    topics = [str(spec.topic), *(PRESETS[spec.preset].also(spec) if spec.preset else ())]
    return SlotMapping(
        slot=slot,
        preset=spec.preset,
        names=names,
        topics=tuple(dict.fromkeys(fill_topic(topic, names) for topic in topics)),
        where=fill_data(spec.where or {}, names),
        path=spec.path and fill(spec.path, names),
        quality=spec.quality and fill(spec.quality, names),
        good=tuple(spec.good or _GOOD),
        stamp=spec.stamp and fill(spec.stamp, names),
        on_change=bool(spec.on_change),
        will=(fill_topic(spec.will.topic, names), spec.will.payload) if spec.will else None,
        values={meaning: tuple(getattr(spec, meaning) or ()) for meaning in MEANINGS},
        meanings=meanings,
        start=Template(spec.start.topic, spec.start.payload) if spec.start else None,
        reset=Template(spec.reset.topic, spec.reset.payload) if spec.reset else None,
        start_within_s=spec.start_within or START_BEATS * cell.heartbeats[f"machine/{slot}"],
        programs=spec.programs,
        sequence=spec.sequence and fill(spec.sequence, names),
    )


def _with_traits(mapping: SlotMapping, written: MappingSpec, spec: MappingSpec) -> SlotMapping:
    """Adds what a preset knows beyond its keys. Numbers in the cell file go before all of that."""
    if spec.preset is None:
        return mapping
    preset = PRESETS[spec.preset]
    own = (str(spelling(value)) for meaning in MEANINGS for value in getattr(written, meaning) or ())
    has_numbers = any(word.isdecimal() for word in own)
    name_topic = None if has_numbers else preset.name_topic(spec)
    halted = [value for value in preset.halted if isinstance(value, str) or not has_numbers]
    return replace(
        mapping,
        instance=preset.instance,
        name_topic=name_topic and fill_topic(name_topic, mapping.names),
        halted=frozenset(map(spelling, halted)),
        hints={} if has_numbers else preset.hints,
    )


def _check_apart(cell: Cell, mappings: dict[str, SlotMapping]) -> None:
    """No slot may take another's state for its own, or another's start, or the controller's message."""
    heard = {topic for mapping in mappings.values() for topic in mapping.topics}
    owners: dict[Any, str] = {}
    for slot, mapping in mappings.items():
        with _at(f"machines.{cell.machine_of[slot]}.mapping"):
            claims: list[tuple[Any, str]] = [
                ((topic, repr(sorted(mapping.where.items())), mapping.path), "reads the same value as")
                for topic in mapping.topics
            ]
            topics = [*mapping.topics, *(mapping.will or ())[:1]]
            for key, template in (("start", mapping.start), ("reset", mapping.reset)):
                if template:
                    message = template.render(
                        {word: f"{{{word}}}" for word in mapping.work_placeholders} | {**mapping.names}
                    )
                    if message.topic in heard:
                        raise InputError(
                            f"{key}: {quote(message.topic)} also carries states, so the controller would "
                            "hear itself. Choose another topic."
                        )
                    claims.append((message, f"has the same {key} message as"))
                    topics.append(message.topic)
            for topic in map(str, topics):
                if topic.startswith(f"unjam/{cell.name}/"):
                    raise InputError(f"{quote(topic)} lies among the cell's own topics. Choose another.")
            for claim, clash in claims:
                if claim in owners and owners[claim] == slot:
                    raise InputError("start and reset are the same message. Change one.")
                if owners.setdefault(claim, slot) != slot:
                    raise InputError(
                        f"{slot} {clash} {owners[claim]}. Give each its own, such as with {{slot}} in it."
                    )
