"""Keeps Python's type names, such as <bool>, out of the help."""

from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption


def _placeholder(option: TyperOption) -> str | None:
    """None leaves it to Typer, as for a choice."""
    if getattr(option, "min", None) is not None:
        return "N"
    return "FILE" if str(option.name).endswith("_file") else None


def _with_placeholders(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if not isinstance(parameter, TyperOption):
            parameter.metavar = parameter.metavar and parameter.metavar.strip("[].")  # Typer adds its own.
        elif parameter.metavar is None:
            parameter.metavar = "" if parameter.is_flag else _placeholder(parameter)
    return parameters


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_placeholders(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_placeholders(super().get_params(ctx))
