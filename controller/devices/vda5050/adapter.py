"""The adapter for all of a cell's VDA 5050 vehicles, since they share one track."""

from cell_link.node import Message
from cell_model.errors import quote
from controller.devices.adapter import Adapter, AdapterHost, Delay, Report, Sign
from controller.devices.vda5050.delays import find_delay
from controller.devices.vda5050.driver import Driver
from controller.devices.vda5050.reports import Reporter
from controller.devices.vda5050.signs import find_sign
from controller.devices.vda5050.states import read_connection, read_state
from controller.devices.vda5050.traffic.reservations import Traffic


class Vda5050Adapter(Adapter):
    def __init__(self, host: AdapterHost) -> None:
        super().__init__(host)
        cell = host.cell
        assert cell.layout
        self._layout = cell.layout
        names = [name for name, vehicle in cell.spec.vehicles.items() if vehicle.vda5050]
        self.drivers = {name: Driver(host, name) for name in names}
        self._traffic = Traffic(cell.layout, self.drivers)
        self._by_key = {driver.device.key: driver for driver in self.drivers.values()}
        self._by_topic = {
            f"{driver.spec.topic(name)}/{topic}": driver
            for name, driver in self.drivers.items()
            for topic in ("state", "connection")
        }
        self.subscriptions = list(self._by_topic)
        self.heartbeats = {key: cell.heartbeats[key] for key in self._by_key}
        self._reporters = {key: Reporter(host, driver) for key, driver in self._by_key.items()}
        self._signs: dict[str, Sign | None] = {}
        """From each vehicle's first valid state, before its driver has caught up with it."""
        for name, driver in self.drivers.items():
            if unsent := driver.writer.unsent_fields():
                host.log.warning("optional_fields = false: not sent", vehicle=name, fields=", ".join(unsent))

    def position(self, device: str) -> tuple[float, float] | None:
        driver = self.drivers.get(device.removeprefix("vehicle/"))
        return self._layout.nodes[driver.holds[0]] if driver and driver.holds else None

    def topics(self, device: str) -> list[str]:
        return [topic for topic, driver in self._by_topic.items() if driver.device.key == device]

    def describe(self, device: str) -> str | None:
        driver = self._by_key[device]
        if driver.state is None:
            return None
        where = f"at {' to '.join(map(quote, driver.holds))}" if driver.holds else "on no node of the layout"
        doing = "no order under way" if driver.state.is_idle else f"on order {quote(driver.state.order_id)}"
        words = [f"mode {quote(driver.state.operating_mode)}", where, doing]
        words += [f"error {error}" for error in driver.state.errors[-3:]]
        if unsent := driver.writer.unsent_fields():
            words.append(f"is not sent the layout's {' and '.join(unsent)} (optional_fields = false)")
        return ", ".join(words)

    def delay(self, device: str) -> Delay | None:
        return find_delay(self._by_key[device], self.drivers.values(), self._layout)

    def sign(self, device: str) -> Sign | None:
        return self._signs.get(device)

    def receive(self, message: Message, now: float) -> None:
        driver = self._by_topic[message.topic]
        key = driver.device.key
        if message.topic.endswith("/connection"):
            # Only a state brings a vehicle online: some never repeat ONLINE, and others repeat an old one.
            connection = read_connection(message.payload)
            if connection != "ONLINE" and not (message.retain and self.host.is_live(key)):
                self.host.report(Report(key, "offline", detail=f"connection {connection}"))
            elif not message.retain:
                driver.sender.poll_afresh()
        elif not message.retain:
            state = read_state(message.payload, driver.spec)
            is_first = state.is_valid and key not in self._signs
            sign = find_sign(state, driver.memory, driver.device, self.host.ledger) if is_first else None
            report = self._reporters[key].report(state, now, driver.receive(state, now))
            if is_first:
                self._signs[key] = sign
            elif key not in self._signs:  # The journal is checked against the first full report.
                report = Report(key, report.status, detail=report.detail)
            driver.store()
            self.host.report(report)

    def step(self, now: float) -> list[Message]:
        self._traffic.direct(now)
        messages = []
        for driver in self.drivers.values():
            messages += driver.messages(now)
            driver.store()
        self.wake_at = min(driver.sender.wake_at for driver in self.drivers.values())
        return messages
