"""The cell's adapters, and which of them a device or a topic belongs to."""

from cell_link.node import matches
from controller.devices.adapter import Adapter, AdapterHost, Delay, Sign
from controller.devices.native import NativeAdapter


def make_adapters(host: AdapterHost) -> list[Adapter]:
    """One for each protocol in the cell. A device that names none speaks unjam's own."""
    adapters: list[Adapter] = []
    if host.cell.mapped_devices:
        from controller.devices.mapped.adapter import MappedAdapter

        adapters.append(MappedAdapter(host))
    if any(vehicle.vda5050 for vehicle in host.cell.spec.vehicles.values()):
        from controller.devices.vda5050.adapter import Vda5050Adapter

        adapters.append(Vda5050Adapter(host))
    taken = {device for adapter in adapters for device in adapter.heartbeats}
    return [*adapters, NativeAdapter(host, [device for device in host.ledger.devices if device not in taken])]


class AdapterRouter:
    def __init__(self, host: AdapterHost) -> None:
        self.adapters = make_adapters(host)
        self.adapter_of = {key: adapter for adapter in self.adapters for key in adapter.heartbeats}
        self.heartbeats = {key: adapter.heartbeats[key] for key, adapter in self.adapter_of.items()}
        self.topics = {key: adapter.topics(key) for key, adapter in self.adapter_of.items()}
        self.subscriptions = [topic for adapter in self.adapters for topic in adapter.subscriptions]
        self._fixed = {topic: [adapter] for adapter in self.adapters for topic in adapter.connection_topics}
        self._routes: dict[str, list[Adapter]] = dict(self._fixed)

    def adapters_for(self, topic: str) -> list[Adapter]:
        if (adapters := self._routes.get(topic)) is None:
            if len(self._routes) > 10_000:  # A flood of made-up topics.
                self._routes = dict(self._fixed)
            adapters = [a for a in self.adapters if any(matches(each, topic) for each in a.subscriptions)]
            if len(topic) < 1000:
                self._routes[topic] = adapters
        return adapters

    def delay(self, device: str) -> Delay | None:
        return self.adapter_of[device].delay(device)

    def sign(self, device: str) -> Sign | None:
        return self.adapter_of[device].sign(device)
