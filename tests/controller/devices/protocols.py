"""How the behavioural suite's cell is written for each protocol.

Each function changes the tables of a cell whose machines are A, B, C and D, and whose vehicles are
agv1 and agv2.
"""

from itertools import cycle

from cell_model.cell.build import build_cell
from tests.controller.devices.vda5050.tracks import on_track
from unjam.soak.mappings import mapped
from unjam.soak.plcs import CONNECTIONS, signal_mapping


def native(tables):
    return tables


def packml(tables):
    return mapped(tables, **dict.fromkeys("ABCD", "packml"))


def mtconnect(tables):
    return mapped(tables, A="mtconnect", B="mtconnect_streams", C="mtconnect_streams", D="mtconnect")


def gateway(tables):
    return mapped(tables, **dict.fromkeys("ABCD", "gateway"))


def self_starting(tables):
    return mapped(tables, **dict.fromkeys("ABC", "self_starting"), D="self_starting_mtconnect")


def mixed(tables):
    return mapped(tables, A="own_json", B="packml", C="run_signal")


def plcs(tables):
    """Each device has a connection of its own, so that a fault strikes only the one that it names."""
    tables = tables | {
        "products": {n: each | {"parameters": {"coolant": True}} for n, each in tables["products"].items()}
    }
    cell, names = build_cell(tables), [*tables["machines"], *tables["vehicles"]]
    kinds = {name: ("plc", "bus")[n % 2] for n, name in enumerate(names)}
    connections = {kinds[name] + name: CONNECTIONS[kinds[name]] for name in names}
    mappings = {
        name: signal_mapping(cell, name, kinds[name] + name, states, has=frozenset({"reset", *has}))
        for name, states, has in zip(
            names, cycle(["bits", "number", "bits_with_error"]), cycle([["echo"], ["goto"]])
        )
    }
    devices = {
        table: {name: own | {"mapping": mappings[name]} for name, own in tables[table].items()}
        for table in ("machines", "vehicles")
    }
    return tables | devices | {"connections": connections}


def vda5050_2_0(tables):
    return on_track(tables, "2.0")


def vda5050_2_1(tables):
    return on_track(tables, "2.1")


def vda5050_3_0(tables):
    return on_track(tables, "3.0")


def vda5050_and_native_vehicles(tables):
    return on_track(mixed(tables), "2.1", ["agv1"])


PROTOCOLS = [native, packml, mtconnect, gateway, self_starting, mixed, plcs]
PROTOCOLS += [vda5050_2_0, vda5050_2_1, vda5050_3_0, vda5050_and_native_vehicles]
