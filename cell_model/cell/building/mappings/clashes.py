"""No device may take another's state for its own, or another's command, or the controller's message."""

from collections.abc import Iterator

from cell_model.cell.model import Cell
from cell_model.errors import InputError, errors_in, quote
from cell_model.mapping.signals import TopicSignal
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.templates import Template
from cell_model.mapping.writes import WriteList

Claim = tuple[object, str]
"""What only one device may have, and what it is to have the same as another."""


def check_apart(cell: Cell) -> None:
    heard = {topic for mapping in cell.mapped_devices.values() for topic in _state_topics(mapping)}
    owners: dict[object, str] = {}
    for connection in cell.connections.values():
        for address in connection.writes:
            name = f"the life bit of {connection.name}"
            for place in connection.storage(address):
                if (owner := owners.setdefault(place, name)) != name:
                    raise InputError(
                        f"connections.{connection.name}: life: {address} is also {owner}. Move one."
                    )
    for mapping in cell.mapped_devices.values():
        table = (
            f"vehicles.{mapping.slot}" if mapping.is_vehicle else f"machines.{cell.machine_of[mapping.slot]}"
        )
        with errors_in(f"{table}.mapping"):
            for topic in (*_state_topics(mapping), *(mapping.will or ())[:1]):
                _check_topic(cell, str(topic))
            name = f"the vehicle {mapping.slot}" if mapping.is_vehicle else mapping.slot
            for claim, clash in (*_of_state(cell, mapping), *_of_commands(cell, mapping, heard)):
                if (owner := owners.setdefault(claim, name)) != name:
                    raise InputError(
                        f"{name} {clash} {owner}. Give each its own, such as with {{slot}} in it."
                    )


def _state_topics(mapping: SlotMapping) -> list[str]:
    sources = mapping.signals.sources.values() if mapping.signals else ()
    return [*mapping.topics, *(source.topic for source in sources if isinstance(source, TopicSignal))]


def _check_topic(cell: Cell, topic: str) -> None:
    if topic.startswith(f"unjam/{cell.name}/"):
        raise InputError(f"{quote(topic)} lies among the cell's own topics. Choose another.")


def _of_state(cell: Cell, mapping: SlotMapping) -> Iterator[Claim]:
    for topic in mapping.topics:
        yield (topic, repr(sorted(mapping.where.items())), mapping.path), "reads the same value as"
    if signals := mapping.signals:  # Devices may share some, such as an emergency stop.
        for condition in signals.states["working"]:
            sources = [(signals.sources[name], repr(value)) for name, value in condition.items()]
            own = [
                (
                    frozenset(cell.connections[str(mapping.connection)].storage(s))
                    if isinstance(s, str)
                    else str(s),
                    v,
                )
                for s, v in sources
            ]
            yield frozenset(own), "reads the same signals as"


def _of_commands(cell: Cell, mapping: SlotMapping, heard: set[str]) -> Iterator[Claim]:
    values = {word: f"{{{word}}}" for word in mapping.work_placeholders} | {**mapping.names}
    actions: dict[str, str] = {}
    for action, each in mapping.instructions.items():
        if (other := actions.setdefault(repr(each.render(values)), action)) != action:
            raise InputError(f"{other} and {action} are the same message. Change one.")
        if isinstance(each, Template):
            message = each.render(values)
            if message.topic in heard:
                raise InputError(
                    f"{action}: {quote(message.topic)} also carries states, so the controller would "
                    "hear itself. Choose another topic."
                )
            _check_topic(cell, message.topic)
            yield message, f"has the same {action} message as"
        else:
            yield from _of_writes(cell, mapping, each)


def _of_writes(cell: Cell, mapping: SlotMapping, writes: WriteList) -> Iterator[Claim]:
    """Two devices' lists may run at once, so one would overwrite the other's values."""
    connection = cell.connections[str(mapping.connection)]
    for write in writes.render(
        {word: f"{{{word}}}" for word in mapping.work_placeholders} | {**mapping.names}
    ):
        if write.is_call:
            yield (connection.name, repr(write)), f"calls {write.address} in the same way as"
        else:
            yield from (
                (place, f"writes to {write.address}, as does") for place in connection.storage(write.address)
            )
