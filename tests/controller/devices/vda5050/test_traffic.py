"""Vehicles share the track, give way and charge."""

import json

import pytest

from tests.controller.devices.vda5050.fleet import VERSIONS, Fleet, fleet_tables
from tests.helpers import CONFIG, unjam


def test_an_idle_vehicle_is_moved_out_of_the_way():
    tables = fleet_tables(vehicles=2)
    tables["vehicles"]["agv2"]["vda5050"]["node"] = "A"
    fleet = Fleet(tables)
    fleet.until(lambda: fleet.referee.at.get("A"))
    orders = [order for order in fleet.sent["order"] if order["serialNumber"] == "agv2"]
    assert orders
    assert not any(node["actions"] for order in orders for node in order["nodes"])
    fleet.finish()


def test_vehicles_drive_at_the_same_time():
    fleet = Fleet(fleet_tables(vehicles=2, routes={"P": "A:20", "Q": "B:20"}, quantity=2))
    fleet.until(lambda: all(vehicle.bound_for for vehicle in fleet.vehicles.values()))
    fleet.finish()


def test_a_dead_vehicle_is_never_driven_into_and_the_cell_goes_on_once_it_is_towed():
    tables = fleet_tables(vehicles=2)
    tables["vehicles"]["agv2"]["vda5050"]["node"] = "A"
    fleet = Fleet(tables, faults=[{"at": 0, "kind": "fault", "device": "agv2"}])
    fleet.until(lambda: "agv2 stands in its way at A" in fleet.alarms.get("vehicle_blocked", ""))
    fleet.simulation.links["vehicle/agv2"].outages = 1
    assert fleet.ask("disable", device="agv2").ok
    fleet.wait(100)
    assert "A" not in fleet.referee.at
    del fleet.vehicles["agv2"].track.on["agv2"]
    assert fleet.ask("tow", device="agv2").ok
    fleet.finish()


def test_an_idle_vehicle_that_is_walled_in_gets_no_work():
    tables = fleet_tables(vehicles=3)
    for name, node in (("agv1", "p3"), ("agv2", "by-p3"), ("agv3", "p1")):
        tables["vehicles"][name]["vda5050"]["node"] = node
    tables["orders"][0]["release"] = 30
    fleet = Fleet(tables, faults=[{"at": 0, "kind": "fault", "device": "agv2"}])
    fleet.wait(20)
    fleet.ledger.vehicle("agv3").place = "out"  # So that agv1 seems the nearer.
    fleet.finish()
    assert "agv1 cannot get through (agv2 stands in its way at by-p3)" in fleet.alarms["vehicle_blocked"]


def test_nothing_drives_while_a_vehicle_could_be_anywhere():
    fleet = Fleet(fleet_tables(vehicles=2))
    fleet.drops = lambda _, payload: payload["serialNumber"] == "agv2"
    fleet.until(lambda: "agv2 could be anywhere" in fleet.alarms.get("vehicle_blocked", ""))
    assert not fleet.sent["order"]
    assert fleet.ask("tow", device="agv2").ok
    fleet.finish()


@pytest.mark.parametrize(("device", "cause"), [("agv1", "in good order"), ("A", 'no vehicle named "A"')])
def test_only_a_vehicle_that_is_not_at_work_can_be_towed(device, cause):
    fleet = Fleet()
    fleet.until_loaded()
    answer = fleet.ask("tow", device=device)
    assert not answer.ok
    assert cause in answer.text


def test_a_vehicle_taken_out_of_service_ends_its_move_parks_and_is_then_never_moved():
    fleet = Fleet(fleet_tables(vehicles=2))
    fleet.until_loaded()
    fleet.ask("disable", device="agv1")
    fleet.finish()
    assert fleet.vehicles["agv1"].node in ("p1", "p2")
    orders = {order["orderId"] for order in fleet.sent["order"] if order["serialNumber"] == "agv1"}
    assert len(orders) == 3  # To pick, to drop and to park.


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.slow
def test_a_vehicle_with_a_low_battery_ends_its_move_and_charges_while_the_other_works(version):
    fleet = Fleet(fleet_tables(version, vehicles=2, quantity=12, chargers=["p1"]))
    vehicle = fleet.vehicles["agv1"]
    fleet.until_loaded()
    vehicle.charge = 10
    fleet.until(lambda: vehicle.charging)
    assert (vehicle.node, vehicle.holds) == ("p1", None)
    assert fleet.ledger.vehicle("agv1").trouble == "charging"
    finished = fleet.ledger.finished
    fleet.until(lambda: fleet.ledger.vehicle("agv1").command)
    assert vehicle.charge >= 80
    assert fleet.ledger.finished > finished
    fleet.finish()
    assert len(fleet.instants("stopCharging")) == 1
    assert not fleet.run.session.outcome(fleet.network.now).alarms


def test_a_vehicle_that_will_not_charge_raises_an_alarm():
    fleet = Fleet(fleet_tables(chargers=["p1"]))
    vehicle = fleet.vehicles["agv1"]

    def no_current():
        vehicle.charging = False
        return ()

    vehicle.charge, vehicle.take_charge = 5, no_current
    fleet.until(lambda: "does not charge at p1" in fleet.alarms.get("device_fault", ""))
    assert len(fleet.order_ids()) == 3


@pytest.mark.parametrize("moment", ["bound_for", "charging"])
def test_charging_that_is_broken_off_by_restarts_is_taken_up_again(moment):
    fleet = Fleet(fleet_tables(chargers=["in"]))
    vehicle = fleet.vehicles["agv1"]
    vehicle.charge = 10
    for _ in range(4):
        fleet.until(lambda: vehicle.busy and getattr(vehicle, moment))
        fleet.wait(0.1)
        fleet.interface().reboot(fleet.network.now)
    fleet.finish()


def test_the_position_of_a_vehicle_is_its_last_node():
    fleet = Fleet()
    adapter = fleet.run.session.controller.adapters[0]
    assert adapter.position("vehicle/agv1") is None
    fleet.until(lambda: fleet.vehicles["agv1"].holds)
    assert adapter.position("vehicle/agv1") == fleet.cell.layout.nodes["in"]


@pytest.mark.slow
def test_the_example_runs_over_mqtt():
    result = unjam("dry-run", CONFIG / "vda5050.toml", "--speed", 1000, "--no-replan", "--json")
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout).items() >= {"finished": 6, "violations": 0}.items()
