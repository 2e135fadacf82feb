"""What the doctor can tell of a device with signals, and of a connection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cell_link.connections.exchange import Changes, Lost, News, argument_address
from cell_link.node import Message
from cell_model.cell.building.mappings.commands import known_writes
from cell_model.cell.model import Cell
from cell_model.errors import InputError, quote
from cell_model.mapping.connection import Connection
from cell_model.mapping.readings import DecodedPayload, Reading
from cell_model.mapping.signals import Bad, TopicSignal, same
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.value_types import ValueType, fit, largest_id
from cell_model.mapping.writes import Write, WriteList
from controller.devices.monitor import SILENT_BEATS

_STATES_KEPT = 12


@dataclass(frozen=True)
class SignalFindings:
    name: str
    source: str
    type: str | None
    value: object
    """None if it has none."""


def only_to_read(connection: Connection) -> Connection:
    """The doctor also reads what the controller would write: that shows whether it is there."""
    return replace(connection, reads=tuple(dict.fromkeys((*connection.reads, *connection.writes))))


class ConnectionRecord:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.values: dict[str, object] = {}
        self.types: dict[str, ValueType] = {}
        self.unwritable: dict[str, str] = {}
        self.lost: str | None = "it does not answer"
        self._breaks = self._beats = 0

    def receive(self, news: News) -> None:
        if isinstance(news, Lost):
            self._breaks += self.lost is None
            self.lost, self.values = news.cause, {}
        elif isinstance(news, Changes):
            life = self.connection.spec.life
            beat = (life and life.read) or ""
            self._beats += (
                beat in news.values and self.values.get(beat, news.values[beat]) != news.values[beat]
            )
            self.values |= {**news.values, **{address: Bad(cause) for address, cause in news.bad.items()}}
            self.unwritable = {at: cause for at, cause in self.unwritable.items() if at not in news.types}
            self.lost, self.types = None, self.types | dict(news.types)
            self.unwritable |= news.unwritable

    def problems(self, listened_s: float) -> Iterator[str]:
        name, spec = self.connection.name, self.connection.spec
        if self.lost:
            yield f"No connection to {name} at {spec.url}: {self.lost}."
            return
        if self._breaks:
            yield f"The connection to {name} was lost meanwhile. Check the server and the network."
        if spec.life and spec.life.write and (cause := self.why_unwritable(Write(spec.life.write, True))):
            yield f"The life bit of {name} at {spec.life.write} cannot be written: {cause}."
        if spec.life and spec.life.read and not self._beats:
            value = self.values.get(spec.life.read)
            remedy = "Check that the PLC's program runs"
            remedy = remedy if listened_s > SILENT_BEATS * spec.life.every else "Give a longer --duration"
            cause = value.cause if isinstance(value, Bad) else f"it stays {quote(value)}. {remedy}"
            yield f"The life bit of {name} at {spec.life.read}: {cause}."

    def why_unwritable(self, write: Write) -> str | None:
        if write.address in self.unwritable:
            return self.unwritable[write.address]
        if self.connection.protocol == "modbus" and isinstance(read := self.values.get(write.address), Bad):
            return f"a read of it shows that {read.cause}"
        pairs = [(write.address, write.value)]
        if write.is_call:
            pairs = [(argument_address(write.address, n), value) for n, value in enumerate(write.value)]
            takes = sum(address.startswith(f"{write.address}, argument ") for address in self.types)
            if takes != len(pairs):
                return f"it takes {takes} arguments that unjam can give, and the mapping has {len(pairs)}"
        try:
            for address, value in pairs:
                fit(value, self.types.get(address, "text"))
        except InputError as error:
            return str(error)
        return None


class SignalRecord:
    def __init__(self, cell: Cell, mapping: SlotMapping, connection: ConnectionRecord | None) -> None:
        assert mapping.signals
        self._cell, self._mapping, self._signals, self._connection = (
            cell,
            mapping,
            mapping.signals,
            connection,
        )
        self._from_topics: dict[str, object] = {}
        self._only_retained: set[str] = set()
        self._states: list[str] = []

    @property
    def values(self) -> dict[str, object]:
        known = self._connection.values if self._connection else {}
        sources = self._signals.sources.items()
        return {
            name: known[at] for name, at in sources if isinstance(at, str) and at in known
        } | self._from_topics

    @property
    def reading(self) -> Reading | None:
        values = self.values
        return self._signals.read(values) if all(name in values for name in self._signals.needed) else None

    def receive(self, message: Message) -> None:
        """After any message that may concern it. What cannot be read is its adapter's to say."""
        for name, signal in self._signals.sources.items():
            if isinstance(signal, TopicSignal) and signal.topic == message.topic:
                try:
                    found = list(signal.read(DecodedPayload(message.payload)))
                except InputError:
                    continue
                if found:
                    is_new, self._from_topics[name] = name not in self._from_topics, found[-1]
                    if not message.retain:
                        self._only_retained.discard(name)
                    elif is_new:
                        self._only_retained.add(name)
        if (reading := self.reading) and self._states[-1:] != [reading.meaning]:
            self._states = [*self._states, reading.meaning][-_STATES_KEPT:]

    def signals(self) -> list[SignalFindings]:
        types, values = self._connection.types if self._connection else {}, self.values
        return [
            SignalFindings(name, str(at), types.get(str(at)), None if isinstance(value, Bad) else value)
            for name, at in self._signals.sources.items()
            for value in [values.get(name)]
        ]

    def understood(self) -> str | None:
        if (reading := self.reading) is None:
            return None
        words: list[str] = ["idle, or done after work" if reading.also_idle else reading.meaning]
        words += [f"result {reading.result}"] * (reading.meaning == "done" and reading.result is not None)
        words += ["holds a part" if reading.has_part else "empty"] * (reading.has_part is not None)
        words += [f"last id {reading.echo}"] * (reading.echo is not None)
        return ", ".join(words)

    def problems(self) -> Iterator[str]:
        connection, values = self._connection, self.values
        if connection and connection.lost:
            yield f"Its connection {connection.connection.name} is down."
            return
        for name, source in self._signals.sources.items():
            if cause := self._fault_of(name, values.get(name)):
                yield f"The signal {name} at {source}: {cause}."
        yield from dict.fromkeys(self._of_writes(connection) if connection else ())
        if (reading := self.reading) is None or any(isinstance(value, Bad) for value in values.values()):
            return
        if reading.meaning == "unknown":
            yield f"No condition holds for {reading.text}, which counts as a fault. Add one, or correct them."
        elif reading.meaning == "fault":
            yield f"It reports a fault ({reading.text}), so it gets no work. Clear the fault at the device."
        elif reading.meaning == "offline":
            yield f"It is offline ({reading.text}). Check its power and its mode."

    def _fault_of(self, name: str, value: object) -> str | None:
        if value is None:
            return "no value came"
        if isinstance(value, Bad):
            return value.cause
        if name in self._only_retained and not self._mapping.on_change:
            return "only a retained value came, which may be of any age. Repeat it, or set on_change = true"
        kind = self._connection.types.get(str(self._signals.sources[name])) if self._connection else None
        if name == self._signals.echo and largest_id(kind) < 2:
            return "one bit cannot show an id. Use a number"
        try:
            for wanted in self._signals.wanted(name) if kind else ():
                fit(wanted, kind or "text")
        except InputError as error:
            return f"a condition can never hold, since {error}"
        return None

    def _of_writes(self, connection: ConnectionRecord) -> Iterator[str]:
        mapping, named = self._mapping, set()
        owner = mapping.slot if mapping.is_vehicle else self._cell.machine_of[mapping.slot]
        writes = list(known_writes(self._cell, mapping, owner))
        for action, each in mapping.instructions.items():  # Also where only a later order has the values.
            for write in each.writes if isinstance(each, WriteList) else ():
                writes.append((action, write._replace(value=[0] * len(write.value) if write.is_call else 0)))
        for action, write in writes:
            if write.address not in named and (cause := connection.why_unwritable(write)):
                named.add(write.address)
                verb = "call" if write.is_call else "write to"
                yield f"Its {action} cannot {verb} {write.address}: {cause}."

    def notes(self) -> Iterator[str]:
        reading, mapping = self.reading, self._mapping
        if len(self._states) > 1:
            yield f"It went through {', '.join(self._states)}."
        if reading and reading.meaning == "done" and not reading.also_idle:
            yield "A done that is left from an earlier command counts for nothing."
        if mapping.is_self_starting:
            yield "It gets no start: it must start by itself on each part."
        known = self._connection.values if self._connection else {}
        lists = (each for each in mapping.instructions.values() if isinstance(each, WriteList))
        for address, at_rest in {w.address: w.value for each in lists for w in each.afterwards}.items():
            if not isinstance(value := known.get(address, at_rest), Bad) and not same(value, at_rest):
                yield f"{address} is {quote(value)}. A controller first writes {quote(at_rest)} there."
