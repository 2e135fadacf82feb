"""How the behavioural suite's cell is written for each protocol.

Each function changes the tables of a cell whose machines are A, B, C and D, and whose vehicles are
agv1 and agv2.
"""

from tests.controller.devices.vda5050.tracks import on_track
from unjam.soak.mappings import mapped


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


def vda5050_2_0(tables):
    return on_track(tables, "2.0")


def vda5050_2_1(tables):
    return on_track(tables, "2.1")


def vda5050_3_0(tables):
    return on_track(tables, "3.0")


def vda5050_and_native_vehicles(tables):
    return on_track(mixed(tables), "2.1", ["agv1"])


PROTOCOLS = [native, packml, mtconnect, gateway, self_starting, mixed]
PROTOCOLS += [vda5050_2_0, vda5050_2_1, vda5050_3_0, vda5050_and_native_vehicles]
