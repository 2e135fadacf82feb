"""Inputs, facts and the ledger as the journal stores them: JSON, each item as [kind, fields]."""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any, get_args

from pydantic import TypeAdapter
from pydantic_core import to_json

from controller.core import facts, inputs
from controller.core.ledger import Ledger

_KINDS: dict[str, type] = {kind.__name__: kind for kind in get_args(inputs.Input)} | {
    name: kind
    for name, kind in vars(facts).items()
    if isinstance(kind, type) and issubclass(kind, facts.Fact)
}


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def encode(event: inputs.Input, recorded: Sequence[facts.Fact]) -> bytes:
    return to_json([(type(item).__name__, item) for item in (event, *recorded)])


def decode(data: bytes) -> tuple[inputs.Input, list[facts.Fact]]:
    event, *recorded = (_adapter(_KINDS[kind]).validate_python(fields) for kind, fields in json.loads(data))
    return event, recorded


def encode_ledger(ledger: Ledger) -> bytes:
    return _adapter(Ledger).dump_json(ledger, by_alias=True, warnings=False)


def decode_ledger(data: bytes) -> Ledger:
    ledger: Ledger = _adapter(Ledger).validate_json(data)
    return ledger
