"""`unjam doctor`: its judgement in virtual time, and the real command on a real broker."""

import json

import pytest

from cell_link.connections.exchange import Changes, news_message
from cell_link.node import Message
from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell, parse_toml
from controller.doctor.findings import examine
from controller.doctor.listening import Doctor, TopicScanner
from controller.storage.runs import RunInput
from sim_cell.embedded_broker import free_port
from sim_cell.simulation import Simulation
from sim_cell.virtual_broker import VirtualBroker
from tests.brokers import peer
from tests.controller.devices.protocols import PROTOCOLS, plcs, vda5050_2_1
from tests.helpers import CONFIG, small_tables, unjam
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.mappings import MAPPINGS, mapped

ON_A_BROKER = [protocol for protocol in PROTOCOLS if protocol is not plcs]
NATIVE = "unjam/small/machine/M/state"
PACKML = "plant/M/Status/StateCurrent"
OK = {"status": "ok", "command": 0}


def listen(network, cell, seconds, connections=None):
    doctor, scanner, late_scanner = Doctor(cell), TopicScanner(["#"]), TopicScanner(["#"])
    network.add(doctor)
    network.add(scanner)
    if connections:
        connections.connect(lambda message: doctor.receive(message, network.now))
    network.at(network.now + seconds + 1, lambda: None)
    network.run(lambda: False, until=network.now + seconds)
    doctor.close(network.now)
    network.add(late_scanner)
    return examine(doctor, scanner.seen | late_scanner.seen)


def of_machine(kind, *, live=(), retained=(), every=5):
    """The findings for M, when the live messages are repeated for half a minute."""
    tables, network = small_tables({"P": "M"}), VirtualBroker()

    def publish(messages, retain):
        for topic, payload in messages:
            data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
            network.publish(Message(topic, data, retain))

    publish(retained, True)
    network.run(lambda: True)
    for time in range(1, 30, every):
        network.at(time, lambda: publish(live, False))
    return listen(network, build_cell(mapped(tables, M=kind) if kind else tables), 30).devices[-1]


def four_machines(protocol):
    tables = small_tables(
        {"P": "A:60 B:40", "R": "C:40 D:20"}, vehicles={"agv1": {}, "agv2": {"start": "out"}}
    )
    return build_cell(protocol(tables | {"transport": {"pick": 2, "drop": 2}}))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_sound_devices_of_every_protocol_are_heard_and_in_order(protocol):
    cell, network = four_machines(protocol), VirtualBroker()
    simulation = Simulation(cell, now=0)
    for node in simulation.nodes:
        network.add(node)
    network.run(lambda: False, until=1)
    findings = listen(network, cell, 70, simulation.connections)
    assert [(d.heard, bool(d.understood), d.problems) for d in findings.devices] == [(True, True, [])] * 6
    assert findings.ok


@pytest.mark.parametrize("protocol", ON_A_BROKER)
def test_a_cell_at_work_is_in_order_and_the_doctor_does_not_disturb_it(protocol):
    cell = four_machines(protocol)
    run = VirtualRun(DryRunSetup(RunInput(cell)))
    run.network.run(lambda: False, until=5)
    findings = listen(run.network, cell, 70)
    assert [problem for device in findings.devices for problem in device.problems] == findings.problems == []
    assert "running" in findings.notes[0]
    assert run.run() == VirtualRun(DryRunSetup(RunInput(cell))).run()


@pytest.mark.parametrize("protocol", ON_A_BROKER)
def test_on_an_empty_broker_each_device_is_unheard_and_its_own_topic_is_named(protocol):
    devices = listen(VirtualBroker(), four_machines(protocol), 70).devices
    assert all(not d.heard and f'Nothing came on "{d.topics[0]}"' in d.problems[0] for d in devices)
    assert devices[0].topics != devices[1].topics


def test_in_a_real_cell_only_devices_are_examined_and_a_start_may_have_parameters():
    tables = parse_toml((CONFIG / "real/tender.toml").read_text()) | {"buffers": {"rack": {"capacity": 2}}}
    del tables["transport"]
    start = {"topic": "plc/{slot}/{parameters.program}", "payload": "go"}
    tables["machines"]["lathe"]["mapping"] = MAPPINGS["own_json"] | {"start": start}
    cell = build_cell(tables)
    run = VirtualRun(DryRunSetup(RunInput(cell)))
    run.network.run(lambda: False, until=5)
    findings = listen(run.network, cell, 70)
    assert [device.device for device in findings.devices] == [
        "vehicle/robot",
        "machine/lathe",
        "machine/gauge",
    ]
    assert findings.ok


@pytest.mark.parametrize("order", [1, -1])
def test_a_packml_name_goes_before_an_unusual_number(order):
    found = of_machine("packml", retained=[(f"{PACKML}Str", b"Idle"), (PACKML, 1)][::order])
    assert (found.understood, found.problems) == ('"Idle" means idle', [])
    assert 'It sends 1 for "Idle"' in found.notes[0]


def tag(name, value, quality=True):
    return ("iotgateway", {"values": [{"id": name, "v": value, "q": quality, "t": 1}]})


@pytest.mark.parametrize(
    ("kind", "traffic", "problem"),
    [
        (
            None,
            {"live": [("unjam/small/machines/M/state", OK)]},
            'publishes on "unjam/small/machines/M/state"',
        ),
        (None, {"live": [("unjam/small/machine/m/state", OK)]}, 'publishes on "unjam/small/machine/m/state"'),
        (None, {"live": [("/" + NATIVE, OK)]}, f'publishes on "/{NATIVE}"'),
        (None, {"live": [("unjam/small/machine/M/command", {}), ("weather", 3)]}, "Check the device"),
        (None, {"live": [(NATIVE, {"status": "ok"})]}, 'the key "command" is missing'),
        (None, {"live": [(NATIVE, OK | {"status": "fault", "detail": "door"})]}, "a fault (door)"),
        (None, {"live": [(NATIVE, OK)], "every": 10}, "heartbeat is slow: 10.0 s"),
        (None, {"live": [(NATIVE, OK)], "every": 100}, "heartbeat is slow: 29.0 s"),
        (None, {"retained": [(NATIVE, OK)]}, "Only a retained message"),
        ("packml", {"retained": [(PACKML.lower(), 4)]}, f'publishes on "{PACKML.lower()}"'),
        ("packml", {"retained": [(f"site/area/{PACKML}", 4)]}, 'publishes on "site/area/'),
        ("packml", {"retained": [(PACKML, b"Running")]}, '"Running", which is in none'),
        ("packml", {"retained": [(PACKML, {"state": 4})]}, 'It looks like JSON: add "path"'),
        ("packml", {"retained": [(PACKML, b"Stopped")]}, 'a fault ("Stopped")'),
        ("packml", {"live": [(PACKML, 4)]}, "the broker retains none"),
        ("packml", {"retained": [(PACKML, 17)], "live": [(PACKML, 6)]}, "retains an old state"),
        ("packml", {"retained": [(PACKML, 4), ("plant/M/Command/Start", 1)]}, "gets again whenever"),
        ("gateway", {"live": [tag("Line1.M.Stat", 0), tag("Temp", 3)]}, 'Did you mean "Line1.M.Stat"?'),
        ("gateway", {"live": [tag("Line1.M.State", 2, False)]}, "bad quality"),
        ("gateway", {"live": [tag("Line1.M.State", 7), tag("Line1.M.State", 0)]}, "It sent 7"),
        ("own_json", {"live": [("own/M", {"units": [{"State": 0}]})]}, 'Did you mean "State"?'),
        ("own_json", {"live": [("own/M", b"0,1")]}, "not JSON"),
        ("self_starting", {"retained": [("auto/M", b"wait")]}, "set on_change = true"),
        ("mtconnect", {"retained": [("MTConnect/Probe/agent-M/Availability", b"UNAVAILABLE")]}, "last will"),
    ],
)
def test_each_mistake_is_named_and_nothing_else(kind, traffic, problem):
    (found,) = of_machine(kind, **traffic).problems
    assert problem in found


def test_it_says_how_the_last_message_was_understood():
    packml = of_machine("packml", retained=[(PACKML, b"Execute")])
    assert (packml.last_message, packml.understood) == ("Execute", '"Execute" means working')
    native = of_machine(None, live=[(NATIVE, OK | {"command": 3, "phase": "done", "part": "P-1"})])
    assert native.understood == 'ok, command 3 done, holds "P-1"'


@pytest.mark.parametrize(
    ("change", "understood", "problem"),
    [
        ({}, 'ok, mode "AUTOMATIC", at "p1", no order under way', None),
        ({"operatingMode": "MANUAL"}, 'fault, mode "MANUAL"', "operating mode MANUAL"),
        ({"agvPosition": None, "lastNodeId": "elsewhere"}, "on no node of the layout", "It reports a fault"),
    ],
)
def test_it_says_where_a_vda_5050_vehicle_is_and_why_it_would_get_no_order(change, understood, problem):
    cell, network, sent = four_machines(vda5050_2_1), VirtualBroker(), []
    network.tap = sent.append
    network.add(Simulation(cell, now=0).links["vehicle/agv1"])
    network.run(lambda: True)
    state = next(message for message in sent if message.topic.endswith("/state"))
    doctor = Doctor(cell)
    doctor.receive(Message(state.topic, json.dumps(json.loads(state.payload) | change).encode()), 0)
    found = examine(doctor, {}).devices[0]
    assert understood in found.understood
    assert [problem in text for text in found.problems] == [True] * bool(problem)


async def test_the_command_publishes_nothing_even_when_killed_and_keeps_device_text_harmless(
    broker, start, write_toml
):
    cell = write_toml(small_tables({"P": "M"}, machines={"M": {"mapping": MAPPINGS["packml"]}}))
    async with peer(broker) as other:
        await other.say(PACKML, b"\x1b[2J[bold]x", retain=True)
        await other.say("unjam/small/vehicle/Handler/state", OK, retain=True)
        killed = start("doctor", cell, "--broker", broker.url, "--duration", 600)
        killed.logs("Listening")
        doctor = start("doctor", cell, "--broker", broker.url, "--duration", 1, fresh=True)
        assert doctor.wait() == 1
        killed.kill()
        await other.say("end", {})
        await other.hears("end")
    assert [topic for topic, _ in other.heard] == [PACKML, "unjam/small/vehicle/Handler/state", "end"]
    assert "NOT HEARD vehicle/handler" in doctor.stdout
    assert "vehicle/Handler/state" in doctor.stdout
    assert "[bold]x" in doctor.stdout
    assert "\x1b" not in doctor.stdout


def test_a_simulated_packml_cell_passes_the_doctor_and_then_runs_to_the_end(broker, start, tmp_path):
    cell, url = CONFIG / "packml.toml", ("--broker", broker.url)
    sim = start("sim", cell, *url, "--speed", 1000, "--exit-after", 6, "--json")
    sim.logs("connected to the broker")
    result = unjam("doctor", cell, *url, "--duration", 5.5, "--json")
    findings = json.loads(result.stdout)
    assert (result.returncode, findings["ok"], len(findings["devices"])) == (0, True, 5), findings
    assert (
        start(
            "run",
            cell,
            *url,
            "--state-dir",
            tmp_path / "state",
            "--exit-when-done",
            "--no-web",
            "--no-replan",
        ).wait()
        == 0
    )
    assert sim.wait() == 0
    assert json.loads(sim.stdout)["finished"] == 6


def test_with_no_broker_it_says_so_and_exits_1():
    result = unjam("doctor", CONFIG / "packml.toml", "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert result.returncode == 1
    assert "nothing listens there" in result.stdout


def test_a_scan_that_is_no_topic_filter_is_refused():
    result = unjam(
        "doctor", CONFIG / "packml.toml", "--broker", f"mqtt://127.0.0.1:{free_port()}", "--scan", "a/#/b"
    )
    assert result.returncode == 2
    assert "not an MQTT topic filter" in result.stderr


def test_a_life_bit_that_stands_a_missing_register_and_an_unknown_state_are_named():
    doctor = Doctor(load_cell(CONFIG / "plc.toml"))
    doctor.link(0, True)
    plc, arm = (dict.fromkeys(each.reads, 0) for each in doctor.cell.connections.values())
    doctor.receive(news_message("plc", Changes(plc | {"ns=2;s=Lathe.Start": True})), 0)
    doctor.receive(
        news_message("arm", Changes(arm | {"holding:0": 5}, {"holding:11": "it has no such address"})), 0
    )
    doctor.close(10)
    findings = examine(doctor, {})
    assert findings.problems == [
        "The life bit of plc at ns=2;s=Cell.PlcAlive: it stays 0. Check that the PLC's program runs."
    ]
    robot, lathe, _ = findings.devices
    assert [problem.partition(",")[0] for problem in robot.problems] == [
        "Its move cannot write to holding:11: a read of it shows that it has no such address.",
        "No condition holds for state = 5",
    ]
    assert lathe.notes == ["ns=2;s=Lathe.Start is true. A controller first writes false there."]
