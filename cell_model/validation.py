"""Turns pydantic's findings into messages that name the place, the cause and the remedy."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cell_model.errors import InputError, quote, suggest

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[str | int]

_WANTED = {
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "dataclass_type": "a table",
    "greater_than": "more than {gt:.15g}",
    "greater_than_equal": "at least {ge:.15g}",
    "less_than_equal": "at most the limit of {le:,.15g}",
    "literal_error": "{expected}",
}
_SHOWN = 5
_NOT_COVERED = {
    key: topic
    for topic, keys in {
        "longest waits": "max_time max_wait min_time max_stay min_wait max_duration deadline no_wait",
        "batches": "batch batch_size batches lot_size",
        "assembly": "assembly assemble components",
        "rework loops": "rework",
        "shared crews": "crew crews operator operators workers",
        "conveyors": "conveyor conveyors",
        "tool life": "tool tools tool_life",
    }.items()
    for key in keys.split()
}
_OTHER_WORDS = {
    "calendar": ("shift", "shifts", "hours"),
    "calendars": ("shift", "shifts"),
    "setup": ("setup_time", "changeover", "set_up", "set-up"),
    "closed": ("holidays",),
    "open": ("hours", "periods"),
    "manual": ("operator",),
    "timezone": ("tz", "zone"),
    "capacity": ("grippers", "slots", "nests", "size", "count"),
    "count": ("capacity", "quantity"),
    "due": ("deadline",),
    "every": ("sample", "sampling"),
    "from": ("input", "inputs", "source"),
    "pallet": ("fixture", "fixtures"),
    "pallets": ("fixtures",),
    "parameters": ("program", "recipe", "params"),
    "machine": ("buffer",),
    "reach": ("places", "serves"),
    "reject": ("scrap", "fail"),
    "to": ("output", "outputs", "target"),
}
"""What people write for a cell file's keys, where the spelling gives no hint."""


def plain_place(location: Location) -> str:
    """`orders, entry 2, quantity` for ("orders", 1, "quantity"); people count from 1."""
    place = ""
    for before, key in zip([None, *location], location, strict=False):
        if key == "[key]":
            continue
        word = f"entry {key + 1}" if isinstance(key, int) else quote(key)[1:].removesuffix('"')
        place += "" if before is None else "." if isinstance(key, str) and isinstance(before, str) else ", "
        place += word
    return place


def validate(model: type[Model], data: object, place: Callable[[Location], str] = plain_place) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        found = error.errors(include_url=False)
    # A misspelt key is also a missing one; the suggestion says more.
    misspelt = {problem["loc"][:-1] for problem in found if problem["type"] == "extra_forbidden"}
    found = [p for p in found if p["type"] != "missing" or p["loc"][:-1] not in misspelt]
    lines = []
    for problem in found[:_SHOWN]:
        location, cause = _explain(model, problem)
        lines.append(f"{place(location)}: {cause}" if location else cause)
    if len(found) > _SHOWN:
        lines.append(f"and {len(found) - _SHOWN} more")
    raise InputError("\n  ".join(lines))


def _explain(model: type[BaseModel], problem: ErrorDetails) -> tuple[Location, str]:
    kind, location, context = problem["type"], problem["loc"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        return location[:-1], _unknown_key(model, str(location[-1]), _keys_at(model, location[:-1]))
    if kind == "missing":
        return location[:-1], f"the key {quote(location[-1])} is missing. Add it."
    if kind == "value_error":
        return location, str(context["error"])
    if kind == "too_short":
        return location, f"needs at least {context['min_length']} entry. Add one."
    if kind == "too_long":
        return location, f"has more entries than the limit of {context['max_length']:,}. Remove some."
    if kind in _WANTED:
        return location, f"found {quote(problem['input'])}. Write {_WANTED[kind].format(**context)}."
    return location, f"found {quote(problem['input'])}. {problem['msg']}."


def _unknown_key(model: type[BaseModel], key: str, known: list[str]) -> str:
    if model.__name__ == "CellSpec":
        if meant := next((name for name in known if key in _OTHER_WORDS.get(name, ())), None):
            return f"unknown key {quote(key)}. Did you mean {quote(meant)}?"
        if topic := _NOT_COVERED.get(key.casefold().replace("-", "_")):
            return f"the key {quote(key)} is for {topic}, which unjam does not cover. Remove it."
    return f"unknown key {quote(key)}. {suggest(key, known)}"


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    for key in location:
        field = model.model_fields.get(key) if isinstance(key, str) else None
        model = (field and _model_in(field.annotation)) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
