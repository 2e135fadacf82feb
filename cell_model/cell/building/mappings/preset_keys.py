"""Fills in the keys that a mapping leaves to its preset."""

from dataclasses import replace

from cell_model.errors import InputError, quote
from cell_model.mapping.presets import PRESETS
from cell_model.mapping.readings import MEANINGS, spelling
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.spec import MappingSpec, MessageSpec
from cell_model.mapping.templates import fill_topic

_PRESET_KEYS = ("prefix", "device", "item", "tag")


def with_preset(spec: MappingSpec, *, has_heartbeat: bool, moves: bool = False) -> MappingSpec:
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
    if moves:
        defaults["start"] = None
    if has_heartbeat:
        defaults["on_change"] = False
    own = {key: getattr(spec, key) for key in spec.model_dump(exclude_none=True)}
    if "signals" in defaults:
        own["signals"] = defaults["signals"] | own.get("signals", {})
    elif spec.signals:
        raise InputError(f'the preset {quote(spec.preset)} reads one topic. Remove it, or "signals".')
    claimed = [spelling(value) or value for meaning in MEANINGS for value in own.get(meaning, ())]
    for meaning in defaults.keys() & MEANINGS:
        defaults[meaning] = [
            value for value in defaults[meaning] if (spelling(value) or value) not in claimed
        ]
    messages = {key: MessageSpec(**defaults[key]) for key in ("start", "reset") if defaults.get(key)}
    return MappingSpec.model_construct(**defaults | messages | own)


def with_traits(mapping: SlotMapping, written: MappingSpec, spec: MappingSpec) -> SlotMapping:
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
