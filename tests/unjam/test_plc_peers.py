"""The main job, from `unjam run` to servers that others wrote. Only their own records judge it."""

import asyncio
import tomllib
from random import Random

from cell_model.cell.loading import load_cell
from tests.brokers import peer
from tests.helpers import CONFIG
from tests.peers.plc import MODBUS_UNIT, PeerServer
from unjam.soak.random_plans import random_plan

MAIN_JOB = tomllib.loads((CONFIG / "9j8m.toml").read_text())
PLACES = ["in", *MAIN_JOB["machines"], "out"]
ROUTES = {
    name: [(step["machine"], 100 * n + number) for number, step in enumerate(product["route"], 1)]
    for n, (name, product) in enumerate(MAIN_JOB["products"].items(), 1)
}
"""Each step's machine and program."""


def pulse(address):
    return {"write": address, "value": True, "then": False}


def machine(name):
    at = f"nsu=urn:peer;s={name}.".__add__
    steps = {p: {str(code % 100): code for on, code in route if on == name} for p, route in ROUTES.items()}
    return {
        "connection": "plc",
        "signals": {"busy": at("Busy"), "ended": at("Done"), "job": at("Job")},
        "working": [{"busy": True}],
        "done": [{"ended": True}],
        "idle": [{"busy": False, "ended": False}],
        "echo": "job",
        "start": [
            {"write": at("Program"), "value": "{program}"},
            {"write": at("Id"), "value": "{id}"},
            pulse(at("Start")),
        ],
        "reset": [pulse(at("Ack"))],
        "programs": {product: own for product, own in steps.items() if own},
        "start_within": 4,
    }


ROBOT = {
    "connection": "arm",
    "signals": {"state": "holding:0", "job": "holding:1"},
    **{meaning: [{"state": n}] for n, meaning in enumerate(("idle", "working", "done"))},
    "echo": "job",
    "codes": {place: code for code, place in enumerate(PLACES)},
    "move": [
        *({"write": f"holding:{n}", "value": word} for n, word in enumerate(("{from}", "{to}", "{id}"), 10)),
        pulse("coil:0"),
    ],
    "reset": [pulse("coil:1")],
    "start_within": 4,
}


def routes_made(events):
    """Follows each part through the servers' records, and objects to whatever could not have happened."""
    slots, finished, move = {}, [], None
    for event in sorted(events, key=lambda event: event["at"]):
        name, begins = event["device"], event["event"] == "begin"
        if name != "robot":
            assert slots[name]["state"] == ("loaded" if begins else "working"), event
            slots[name]["state"] = "working" if begins else "finished"
            slots[name]["steps"] += [(name, event["Program"])] if begins else []
        elif begins:
            source, target = PLACES[event["From"]], PLACES[event["To"]]
            move = ({"state": "finished", "steps": []} if source == "in" else slots.pop(source), target)
            assert (move[0]["state"], target in slots) == ("finished", False), event
        elif move[1] == "out":
            finished.append(move[0]["steps"])
        else:
            slots[move[1]] = move[0] | {"state": "loaded"}
    assert slots == {}
    return finished


async def rule_on_doubts(operator, servers):
    """A command that died with the controller or with a server is in doubt. A person looks at the device."""
    for alarm in next(reversed(operator.on("/status")), {}).get("alarms", ()):
        if alarm["name"].endswith("_in_doubt") and alarm["part"]:
            kind, _, name = alarm["device"].partition("/")
            state = servers[kind].memory[f"{name}.state"]
            if state != "working":
                action = "retry" if state == "idle" or "did not become idle" in alarm["text"] else "done"
                request = {"id": alarm["key"], "action": action, "part": alarm["part"], "alarm": alarm["key"]}
                await operator.say(f"unjam/{MAIN_JOB['name']}/request", request)


async def test_the_main_job_ends_across_a_kill_and_a_restart_of_each_server(
    tmp_path, broker, start, write_toml
):
    with (
        PeerServer("opcua", tmp_path, machines=list(MAIN_JOB["machines"])) as plc,
        PeerServer("modbus", tmp_path) as arm,
    ):
        cell = write_toml(
            MAIN_JOB
            | {
                "policy": "exact",
                "connections": {
                    "plc": {"url": plc.url},
                    "arm": {"url": arm.url, "unit": MODBUS_UNIT, "poll": 0.01},
                },
                "machines": {name: {"mapping": machine(name)} for name in MAIN_JOB["machines"]},
                "vehicles": {"robot": {"mapping": ROBOT}},
            }
        )
        random_plan(load_cell(cell), Random(0)).save(tmp_path / "plan.json")
        line = [
            "run",
            cell,
            "--plan",
            tmp_path / "plan.json",
            "--broker",
            broker.url,
            "--no-replan",
            "--no-web",
        ]
        line += ["--state-dir", tmp_path / "state", "--exit-when-done"]
        plc.ready(), arm.ready()
        controller, mishaps = start(*line), {20: "controller", 40: arm, 70: plc}
        async with peer(broker, "unjam/+/status") as operator, asyncio.timeout(200):
            while controller.running:
                await asyncio.sleep(0.05)
                await rule_on_doubts(operator, {"machine": plc, "vehicle": arm})
                if mishaps and len(arm.events) >= min(mishaps):
                    if (victim := mishaps.pop(min(mishaps))) == "controller":
                        controller.kill()
                        controller = start(*line)
                    else:
                        victim.kill()
                        victim.start()
        assert (controller.wait(), mishaps) == (0, {})
        assert controller.log.count("no connection; trying again") >= 2
        ordered = [ROUTES[order["product"]] for order in MAIN_JOB["orders"] for _ in range(order["quantity"])]
        assert sorted(routes_made(plc.events + arm.events)) == sorted(ordered)
        memory = plc.memory | arm.memory
        assert [name for name, value in memory.items() if name.endswith((".Start", ".Ack")) and value] == []
        ids = [
            event["Id"] for event in plc.events if event["device"] == PLACES[1] and event["event"] == "begin"
        ]
        assert (ids[0] > 253, ids[-1] < 20, 0 in ids) == (True, True, False)  # They are bytes, and wrap.
