"""OPC UA: subscribes to the signals, writes each value in the server's type for it, and calls methods."""

import asyncio
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial

from asyncua import Client, ua

from cell_link.connections.carrier import Carrier, ReadyWrite, RefusedError, UnansweredError
from cell_link.connections.exchange import Changes, argument_address
from cell_link.connections.opcua_nodes import BATCH, Method, Nodes, Variable, plain_value, variant
from cell_link.connections.opcua_session import Login, status_text
from cell_link.tasks import until_first_ends
from cell_model.errors import InputError
from cell_model.mapping.connection import Connection
from cell_model.mapping.value_types import Value
from cell_model.mapping.writes import Write

_KEEP_ALIVE_S = 1.0
_LIFETIME_S = 30
_LOOK_AGAIN_S = 2
"""For nodes that were missing: a server may take sessions before it has loaded its program."""
_QUEUE = 10
"""Values of one signal between two notifications, so that a short state is seen too."""
_OUTCOME_UNKNOWN = ("BadTimeout", "BadCommunicationError", "BadNoCommunication", "BadRequestTimeout")
_LONG_AGO = datetime.min.replace(tzinfo=UTC)


class OpcUaCarrier(Carrier):
    def __init__(self, connection: Connection) -> None:
        """Raises InputError."""
        super().__init__(connection)
        self._login = Login(connection)
        self._client: Client
        self._end: asyncio.Future[None]
        self._variables: dict[str, Variable] = {}
        self._methods: dict[tuple[str, str | None], Method] = {}
        self._problems: dict[str, str] = {}
        self._watched: set[str] = set()
        self._heard_at, self._sequence = 0.0, 0

    async def _session(self) -> None:
        async with self._login.session() as client:
            self._client, self._end = client, asyncio.get_running_loop().create_future()
            self._variables, self._methods, self._problems, self._watched = {}, {}, {}, set()
            self._sequence = 0

            async def on_loss(_: Exception) -> None:
                self._lose("the connection was lost")

            client.connection_lost_callback = on_loss
            try:
                await until_first_ends(self._follow(), asyncio.wait_for(self._end, None))
            except Exception as error:
                self._give_up(error)  # At once, since closing the session can take a while.
                raise

    def _lose(self, cause: str) -> None:
        if not self._end.done():
            self._end.set_exception(ConnectionError(cause))

    async def _follow(self) -> None:
        spec, loop = self.connection.spec, asyncio.get_running_loop()
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * spec.poll,
            RequestedLifetimeCount=max(round(_LIFETIME_S / spec.poll), 3),
            RequestedMaxKeepAliveCount=max(round(_KEEP_ALIVE_S / spec.poll), 1),
            PublishingEnabled=True,
        )
        granted = await self._client.uaclient.create_subscription(wanted, partial(self._notified, self._end))
        every_s = granted.RevisedPublishingInterval / 1000
        if every_s > max(spec.poll, 0.1) and not self._is_quiet:
            self._log.warning(
                "the server reports less often than asked: raise settle by that", every_s=every_s
            )
        patience_s = every_s * (granted.RevisedMaxKeepAliveCount + 1) + spec.timeout
        self._heard_at, look_at = loop.time(), 0.0
        while True:
            if loop.time() >= look_at and (self._problems or not look_at):
                await self._look_up(granted.SubscriptionId)
                look_at = loop.time() + _LOOK_AGAIN_S
            await asyncio.sleep(_KEEP_ALIVE_S / 2)
            if self._watched and loop.time() > self._heard_at + patience_s:
                raise ConnectionError("its subscription has fallen silent")

    async def _look_up(self, subscription: int) -> None:
        """Whatever has not been found yet."""
        connection, client = self.connection, self._client
        nodes = Nodes(client, await client.get_namespace_array())
        problems, found = {}, {}
        for address in dict.fromkeys((*connection.reads, *connection.writes)):
            try:
                if address not in self._variables:
                    found[address] = await nodes.find(address)
            except InputError as error:
                problems[address] = str(error)
        for address, variable in zip(found, await nodes.variables(list(found.values())), strict=True):
            if isinstance(variable, str):
                problems[address] = variable
            else:
                self._variables[address] = variable
        for call in (call for call in connection.calls if call not in self._methods):
            try:
                self._methods[call] = await nodes.method(*call)
            except InputError as error:
                problems[call[0]] = str(error)
        known, self._problems = self._problems, problems
        if found or not self._is_up or problems != known:
            self._report_nodes()
        if refused := await self._watch(subscription):
            self._problems |= refused
            self._report(Changes({}, refused))

    def _report_nodes(self) -> None:
        connection, problems = self.connection, self._problems
        types = {address: each.kind for address, each in self._variables.items() if each.kind}
        for (address, _), method in self._methods.items():
            types |= {argument_address(address, n): kind for n, kind in enumerate(method.arguments) if kind}
        written = (*connection.writes, *(address for address, _ in connection.calls))
        unwritable = {address: problems[address] for address in written if address in problems}
        for address in (address for address in connection.writes if address in self._variables):
            if not self._variables[address].is_writable:
                unwritable[address] = "the server does not let this user write it"
            elif address not in types:
                unwritable[address] = "its type is no single number, flag or text"
        self._report(
            Changes({}, {a: problems[a] for a in connection.reads if a in problems}, types, unwritable)
        )

    async def _watch(self, subscription: int) -> dict[str, str]:
        """Gives those that the server refuses. A signal's handle is its index in `reads`."""
        reads, refused = self.connection.reads, {}
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(self._variables[address].node, ua.UInt32(ua.AttributeIds.Value)),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(
                    ClientHandle=handle,
                    SamplingInterval=1000 * self.connection.spec.poll,
                    QueueSize=_QUEUE,
                    DiscardOldest=True,
                ),
            )
            for handle, address in enumerate(reads)
            if address in self._variables and address not in self._watched
        ]
        for batch in (items[at : at + BATCH] for at in range(0, len(items), BATCH)):
            request = ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Server, batch)
            results = await self._client.uaclient.create_monitored_items(request)
            for item, result in zip(batch, results, strict=True):
                address = reads[item.RequestedParameters.ClientHandle]
                if result.StatusCode.is_good():
                    self._watched.add(address)
                else:
                    refused[address] = status_text(result.StatusCode)
        return refused

    def _notified(self, end: asyncio.Future[None], result: ua.PublishResult) -> None:
        if end.done():
            return
        self._heard_at, message = asyncio.get_running_loop().time(), result.NotificationMessage
        if any(isinstance(each, ua.StatusChangeNotification) for each in message.NotificationData or ()):
            self._lose("its subscription has ended")
        elif message.NotificationData:
            expected, self._sequence = self._sequence % 0xFFFFFFFF + 1, message.SequenceNumber
            if expected not in (1, self._sequence):
                self._lose("a notification was lost")
                return
            changes = [
                each for each in message.NotificationData if isinstance(each, ua.DataChangeNotification)
            ]
            for each in in_rounds(
                self.connection.reads, [item for c in changes for item in c.MonitoredItems]
            ):
                self._report(each)

    def _prepare(self, write: Write) -> ReadyWrite:
        if write.address in self._problems:
            raise InputError(self._problems[write.address])
        if not write.is_call:
            variable = self._variables[write.address]
            # Many servers refuse a write that carries a status or a timestamp.
            data = ua.DataValue(variant(write.value, variable.kind), StatusCode=None)
            return partial(
                self._write, ua.WriteValue(variable.node, ua.UInt32(ua.AttributeIds.Value), Value=data)
            )
        method = self._methods[write.address, write.owner]
        if len(write.value) != len(method.arguments):
            raise InputError(f"it takes {len(method.arguments)} arguments, and not {len(write.value)}")
        arguments = [variant(value, kind) for value, kind in zip(write.value, method.arguments, strict=True)]
        return partial(self._call, ua.CallMethodRequest(method.owner, method.node, arguments))

    async def _write(self, write: ua.WriteValue) -> None:
        (status,) = await self._client.uaclient.write(ua.WriteParameters([write]))
        _check(status)

    async def _call(self, call: ua.CallMethodRequest) -> None:
        (result,) = await self._client.uaclient.call([call])
        _check(result.StatusCode)


def _check(status: ua.StatusCode) -> None:
    if status.is_uncertain() or status.name in _OUTCOME_UNKNOWN:
        raise UnansweredError(status_text(status))
    if status.is_bad() or status.name == "GoodClamped":  # Then the device has another value than ours.
        raise RefusedError(status_text(status))


def in_rounds(addresses: Sequence[str], items: list[ua.MonitoredItemNotification]) -> Iterator[Changes]:
    """A notification lists its values signal by signal. Here they come by time, each signal once."""
    if len({item.ClientHandle for item in items}) < len(items):
        times: dict[int, datetime] = {}
        stamped = []
        for item in items:  # A clock that is set back must not reorder one signal's values.
            stamp = max(item.Value.ServerTimestamp or _LONG_AGO, times.get(item.ClientHandle, _LONG_AGO))
            times[item.ClientHandle] = stamp
            stamped.append((stamp, item))
        items = [item for _, item in sorted(stamped, key=lambda each: each[0])]
    values: dict[str, Value] = {}
    bad: dict[str, str] = {}
    for item in items:
        address = addresses[item.ClientHandle]
        if address in values or address in bad:
            yield Changes(values, bad)
            values, bad = {}, {}
        try:
            values[address] = plain_value(item.Value)
        except InputError as error:
            bad[address] = str(error)
    if values or bad:
        yield Changes(values, bad)
