"""The types that a simulated PLC gives its variables."""

from collections import defaultdict

from cell_link.connections.exchange import argument_address
from cell_model.cell.building.mappings.commands import known_writes
from cell_model.cell.model import Cell
from cell_model.mapping.connection import Connection
from cell_model.mapping.value_types import ValueType
from cell_model.mapping.writes import WriteList


def variable_types(cell: Cell, connection: Connection) -> dict[str, ValueType]:
    """A Modbus address states its own. In OPC UA it is one that holds all that the cell file has for it."""
    addresses = (*connection.reads, *connection.writes)
    if connection.protocol == "modbus":
        return {address: connection.type_of(address) or "text" for address in addresses}
    values: dict[str, list[object]] = defaultdict(list, {address: [] for address in addresses})
    life = connection.spec.life
    for address in filter(None, (life.read, life.write) if life else ()):
        values[address].append(True)
    for mapping in (m for m in cell.mapped_devices.values() if m.connection == connection.name and m.signals):
        assert mapping.signals
        for name, source in mapping.signals.sources.items():
            if isinstance(source, str):
                values[source] += [1] if name == mapping.signals.echo else mapping.signals.wanted(name)
        lists = [each for each in mapping.instructions.values() if isinstance(each, WriteList)]
        for write in (write for each in lists for write in each.writes if write.is_call):
            values |= {argument_address(write.address, n): [] for n in range(len(write.value))}
        owner = mapping.slot if mapping.is_vehicle else cell.machine_of[mapping.slot]
        for _, write in known_writes(cell, mapping, owner):
            for n, value in enumerate(write.value if write.is_call else [write.value]):
                values[argument_address(write.address, n) if write.is_call else write.address].append(value)
    return {address: _type_for(own) for address, own in values.items()}


def _type_for(values: list[object]) -> ValueType:
    if not values or any(isinstance(value, str) for value in values):
        return "text"
    if all(isinstance(value, bool) for value in values):
        return "bool"
    if any(isinstance(value, float) for value in values):
        return "float64"
    return "int32" if all(isinstance(value, int) and abs(value) < 2**31 for value in values) else "int64"
