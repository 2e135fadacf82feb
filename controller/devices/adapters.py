"""Protocols, at the edge of the controller."""

from controller.devices.adapter import Adapter, Site
from controller.devices.native import NativeAdapter


def make_adapters(site: Site) -> list[Adapter]:
    """One for each protocol in the cell. A device that names none speaks unjam's own."""
    adapters: list[Adapter] = []
    if site.cell.mappings:
        from controller.devices.mapped.adapter import MappedAdapter

        adapters.append(MappedAdapter(site))
    if any(vehicle.vda5050 for vehicle in site.cell.spec.vehicles.values()):
        from controller.devices.vda5050.adapter import Vda5050Adapter

        adapters.append(Vda5050Adapter(site))
    taken = {device for adapter in adapters for device in adapter.heartbeats}
    return [*adapters, NativeAdapter(site, [device for device in site.ledger.devices if device not in taken])]
