"""Checks how a mapping reads its device: one value in a topic, or conditions on signals."""

from collections.abc import Collection
from typing import Any

from cell_model.errors import InputError, errors_in, quote, unknown
from cell_model.mapping.connection import Connection
from cell_model.mapping.readings import MEANINGS, Meaning, Result, spelling
from cell_model.mapping.signals import ORDER, SETTLE_S, Conditions, Signals, TopicSignal, same
from cell_model.mapping.spec import MappingSpec, TopicSignalSpec
from cell_model.mapping.templates import Values, check_placeholders, check_topic, fill, fill_data, fill_topic
from cell_model.mapping.value_types import fit

GOOD = (True, "good", 192)
_REQUIRED: tuple[Meaning, ...] = ("idle", "working", "done")
_FOR_ONE_TOPIC = ("topic", "where", "path", "quality", "stamp", "sequence", "waiting")


def check_topic_state(spec: MappingSpec, names: Collection[str]) -> None:
    for key in ("connection", "part", "echo", "settle"):
        if getattr(spec, key) is not None:
            raise InputError(f'{quote(key)} needs the key "signals". Add it, or remove {key}.')
    if spec.topic is None:
        raise InputError(
            'the key "topic" is missing. Say where the machine reports, give its signals, or name a preset.'
        )
    _check_source(spec, names)
    if spec.sequence and not spec.stamp:
        raise InputError('"sequence" needs the key "stamp". Add it, or give the counter as the stamp.')
    if spec.good is not None and not (spec.good and spec.quality):
        raise InputError('"good" needs at least one value, and the key "quality". Add them, or remove it.')


def _check_source(spec: MappingSpec | TopicSignalSpec, names: Collection[str]) -> None:
    with errors_in("topic"):
        check_topic(spec.topic or "")
        check_placeholders(spec.topic, names)
    for key in ("where", "path", "quality", "stamp", "sequence"):
        if getattr(spec, key, None) and spec.path is None:
            raise InputError(f'{quote(key)} needs a JSON payload. Add "path", which leads to the state.')
        with errors_in(key):
            check_placeholders(getattr(spec, key, None), names)


def meanings(spec: MappingSpec) -> dict[str, Meaning]:
    found: dict[str, Meaning] = {}
    for meaning in MEANINGS:
        values = getattr(spec, meaning) or ()
        if not values and meaning in _REQUIRED:
            raise InputError(f"no value means {meaning}. Add {meaning} = [...].")
        for value in values:
            if isinstance(value, dict):
                raise InputError(f'{meaning}: a condition needs the key "signals". Add it, or write a value.')
            word = str(spelling(value))
            if not word:
                raise InputError(f"{meaning}: an empty value says nothing. Remove it.")
            if (other := found.get(word, meaning)) != meaning and (other, meaning) != ("idle", "done"):
                raise InputError(f"{quote(value)} means both {other} and {meaning}. Remove it from one.")
            found[word] = meaning
    return found


def results(spec: MappingSpec) -> dict[str, Result]:
    found: dict[str, Result] = {}
    for result, values in _stated_results(spec).items():
        for value in values:
            if spelling(value) not in map(spelling, spec.done or ()):
                raise InputError(f"result: {quote(value)} does not mean done. List it under done too.")
            if found.setdefault(str(spelling(value)), result) != result:
                raise InputError(f"result: {quote(value)} means both pass and fail. Remove it from one.")
    return found


def _stated_results(spec: MappingSpec) -> dict[Result, list[Any]]:
    if spec.result is not None and not (spec.result.get("pass") and spec.result.get("fail")):
        raise InputError('result: say what means "pass" and what means "fail". Neither is ever assumed.')
    return spec.result or {}


def build_signals(spec: MappingSpec, names: Values, connection: Connection | None) -> Signals:
    if key := next((key for key in _FOR_ONE_TOPIC if getattr(spec, key) is not None), None):
        raise InputError(f'{quote(key)} is for a state in one topic. Remove it, or "signals".')
    sources = {}
    for name, stated in (spec.signals or {}).items():
        with errors_in(f"signals.{name}"):
            sources[name] = _source(stated, spec, names, connection)
    if all(isinstance(source, str) for source in sources.values()):
        for key in (key for key in ("will", "good", "on_change") if getattr(spec, key)):
            raise InputError(f"{quote(key)} is for signals in topics. Remove it.")

    def conditions(key: str, stated: list[Any] | None) -> Conditions:
        with errors_in(key):
            return tuple(_condition(each, sources, connection) for each in stated or ())

    if spec.echo is not None and spec.echo not in sources:
        raise InputError(f"echo: {unknown('signal', spec.echo, sources)}")
    signals = Signals(
        sources,
        {meaning: conditions(meaning, getattr(spec, meaning)) for meaning in ORDER},
        # A value that is polled can be seen for that much longer.
        (SETTLE_S if spec.settle is None else spec.settle) + (connection.spec.poll if connection else 0),
        {result: conditions(f"result.{result}", each) for result, each in _stated_results(spec).items()},
        conditions("part", spec.part),
        spec.echo,
    )
    _check_states(signals)
    return signals


def _source(
    stated: str | TopicSignalSpec, spec: MappingSpec, names: Values, connection: Connection | None
) -> str | TopicSignal:
    if isinstance(stated, str):
        if connection is None:
            raise InputError('an address needs the key "connection". Add it, or write { topic = "..." }.')
        return address_of(stated, names, connection)
    _check_source(stated, names)
    return TopicSignal(
        fill_topic(stated.topic, names),
        stated.path and fill(stated.path, names),
        fill_data(stated.where or {}, names),
        stated.quality and fill(stated.quality, names),
        tuple(spec.good or GOOD),
    )


def address_of(stated: str, names: Values, connection: Connection, *, written: bool = False) -> str:
    check_placeholders(stated, names)
    address = fill(stated, names)
    connection.check_address(address, written=written)
    return address


def _condition(
    stated: Any, sources: dict[str, str | TopicSignal], connection: Connection | None
) -> dict[str, object]:
    if not isinstance(stated, dict):
        example = f"{{ {next(iter(sources))} = {quote(stated)} }}"
        raise InputError(f"found {quote(stated)}. With signals, write a condition such as {example}.")
    for name, value in stated.items():
        if name not in sources:
            raise InputError(unknown("signal", name, sources))
        source = sources[name]
        if connection and isinstance(source, str) and (kind := connection.type_of(source)):
            try:
                fit(value, kind)
            except InputError as error:
                raise InputError(f"{name} at {source}: {error}. Correct the value or the address.") from None
    return stated


def _check_states(signals: Signals) -> None:
    for meaning in _REQUIRED:
        if not signals.states[meaning]:
            raise InputError(f"no condition means {meaning}. Add {meaning} = [{{ ... }}].")
    for rank, meaning in enumerate(ORDER):
        for condition in signals.states[meaning]:
            if meaning == "idle" and condition in signals.states["done"]:  # A bare run signal.
                continue
            for first in ORDER[:rank]:
                for other in signals.states[first]:
                    if all(n in condition and same(condition[n], value) for n, value in other.items()):
                        text = ", ".join(f"{name} = {quote(value)}" for name, value in condition.items())
                        raise InputError(
                            f"{meaning}: {{ {text} }} never counts, since it also means {first}, which "
                            "goes first. Tell the two apart."
                        )
