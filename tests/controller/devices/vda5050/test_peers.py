"""The real command and a real broker, with vehicles that somebody else wrote."""

import asyncio
import json
import subprocess
import tomllib
from random import Random, SystemRandom

import pytest

from cell_link.broker import open_broker
from cell_link.link import Link
from cell_model.cell.build import build_cell
from sim_cell.devices.native import NativeInterface
from sim_cell.devices.vda5050.vehicle import put_on_track
from sim_cell.world import World
from tests.brokers import MOSQUITTO
from tests.controller.devices.vda5050.tracks import on_track
from tests.helpers import CONFIG
from tests.peers.vda5050 import node_script
from tests.peers.vda5050_sdk import SdkVehicle
from unjam.soak.random_plans import random_plan

TIME_LAPSE = 400
MACHINE_SPEED = 1e6


class Truth:
    """Plays what the AGVs really did to the simulator's referees."""

    def __init__(self, world, events):
        self.world, self._events, self.counts = world, events, {}
        self._rest = ""

    def catch_up(self):
        *lines, self._rest = (self._rest + self._events.read()).split("\n")
        now = asyncio.get_running_loop().time()
        for event in map(json.loads, lines):
            vehicle, what = self.world.vehicles[event["vehicle"]], event["event"]
            self.counts[vehicle.name, what] = self.counts.get((vehicle.name, what), 0) + 1
            if what == "set off":
                vehicle.track.set_off(vehicle.name, event["start"], event["end"])
            elif what == "arrived":
                vehicle.stand_on(event["end"])
            elif what in ("pick", "drop"):
                assert vehicle.layout.stations[event["stationName"]] == vehicle.node
                if what == "pick":
                    self.world.pick(vehicle.key, event["loadId"], event["stationName"], now)
                else:
                    self.world.drop(vehicle.key, event["stationName"], now)

    def count(self, what):
        return sum(count for (_, kind), count in self.counts.items() if kind == what)


class Machine(NativeInterface):
    def __init__(self, equipment, truth):
        super().__init__(equipment, SystemRandom())
        self._truth = truth

    def receive(self, message, now):
        self._truth.catch_up()
        super().receive(message, now)


def fleet_of(cell):
    for name, vehicle in cell.spec.vehicles.items():
        node = vehicle.vda5050.node
        x, y = cell.layout.nodes[node]
        yield {
            "manufacturer": "acme",
            "serialNumber": name,
            "heartbeatMs": 1000 * cell.heartbeats[f"vehicle/{name}"],
            "initialPosition": {"mapId": "map", "x": x, "y": y, "theta": 0, "lastNodeId": node},
            "timeLapse": TIME_LAPSE,
            "tickRate": 100,
            "initialBatteryCharge": 20.3 if name == "agv2" else 100,
            "fullBatteryChargeTime": 0.2,
        }


def main_job(version, quantity):
    tables = tomllib.loads((CONFIG / "9j8m.toml").read_text())
    tables["orders"] = [order | {"quantity": quantity} for order in tables["orders"]]
    tables = on_track(tables | {"vehicles": {"agv1": {}, "agv2": {}}}, version)
    for vehicle in tables["vehicles"].values():
        del vehicle["heartbeat"]  # They report as seldom as the standard allows.
    return tables


def run_arguments(cell, cell_file, broker, folder):
    (folder / "plan.json").write_text(random_plan(cell, Random(1)).to_json())
    arguments = ["run", cell_file, "--broker", broker.url, "--state-dir", folder / "state"]
    return [*arguments, "--exit-when-done", "--no-replan", "--plan", folder / "plan.json"]


@pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
async def test_two_vehicles_of_vda5050_sdk_finish_a_paper_cell_across_a_kill(
    broker, start, write_toml, tmp_path
):
    tables = main_job("2.1", quantity=1)
    cell = build_cell(tables)
    world = World(cell, now=asyncio.get_running_loop().time(), speed=MACHINE_SPEED)
    put_on_track(world)
    arguments = run_arguments(cell, write_toml(tables), broker, tmp_path)
    vehicles = [SdkVehicle(equipment, broker.url) for equipment in world.vehicles.values()]
    machines = [NativeInterface(equipment, SystemRandom()) for equipment in world.machines.values()]
    nodes = [*vehicles, *(Link(each, open_broker(broker.url), quiet=True) for each in machines)]
    tasks = [asyncio.create_task(node.run()) for node in nodes]

    async def until(condition):
        async with asyncio.timeout(150):
            while not condition():
                assert not world.referee.violations
                assert not [task.result() for task in tasks if task.done()]
                assert controller.running or condition(), controller.log
                await asyncio.sleep(0.002)

    def is_in_mid_move():
        drops = sum(vehicle.executor.drops for vehicle in vehicles if vehicle.executor)
        return drops >= 6 and any(vehicle.equipment.holds for vehicle in vehicles)

    try:
        controller = first = start(*arguments)
        await until(is_in_mid_move)
        controller.kill()
        controller = start(*arguments)
        await until(lambda: not controller.running)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    assert controller.wait() == 0
    assert not world.referee.violations
    assert world.referee.finished == {part.id for part in cell.parts}
    assert all(vehicle.executor.drops and not vehicle.errors for vehicle in vehicles)
    assert "move_in_doubt" not in first.log + controller.log


@pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
async def test_two_foreign_agvs_finish_a_paper_cell_across_a_kill_and_a_broker_restart(
    broker, start, write_toml, tmp_path
):
    launcher = node_script("agvs.js")
    tables = main_job("2.0", quantity=2)
    tables["layout"]["chargers"] = ["p1"]
    cell, loop = build_cell(tables), asyncio.get_running_loop()
    world = World(cell, now=loop.time(), speed=MACHINE_SPEED)
    put_on_track(world)
    arguments = run_arguments(cell, write_toml(tables), broker, tmp_path)

    async def until(condition):
        async with asyncio.timeout(150):
            while truth.catch_up() or not condition():
                assert not world.referee.violations
                assert controller.running or condition(), controller.log
                await asyncio.sleep(0.005)

    def loaded():
        return any(vehicle.holds for vehicle in world.vehicles.values())

    launcher += [broker.url, tmp_path / "events", json.dumps(list(fleet_of(cell)))]
    with (tmp_path / "events").open("a+") as events, subprocess.Popen(launcher, stdin=subprocess.PIPE):  # noqa: ASYNC220
        truth = Truth(world, events)
        machines = [Machine(equipment, truth) for equipment in world.machines.values()]
        links = [
            asyncio.create_task(Link(each, open_broker(broker.url), quiet=True).run()) for each in machines
        ]
        try:
            controller = start(*arguments)
            await until(lambda: truth.count("drop") >= 6 and loaded())
            controller.kill()
            controller = start(*arguments)
            await until(lambda: truth.count("drop") >= 14 and loaded())
            broker.kill()
            broker.start()
            await until(lambda: not controller.running)
        finally:
            for link in links:
                link.cancel()
            await asyncio.gather(*links, return_exceptions=True)
    assert controller.wait() == 0
    assert not world.referee.violations
    assert world.referee.finished == {part.id for part in cell.parts}
    assert all(truth.counts[name, "drop"] for name in cell.vehicles)
    assert truth.counts["agv2", "startCharging"] == 1
    assert "broker_lost" in controller.log
    assert "move_in_doubt" not in controller.log
