"""What real MTConnect agents and PackML machines do, and what the controller says while it waits."""

from itertools import count
from random import Random

import pytest

from tests.controller.desk import BEAT
from tests.controller.devices.mapped.test_mapped import BOOKMARK, RESET, STARTED, Bench

START = {"start": {"topic": "m/start", "payload": 1}}
ENTITY = {"preset": "mtconnect", "device": "d", "item": "x"} | START
STREAMS = ENTITY | {"preset": "mtconnect-streams"}
PACKML = {"preset": "packml", "prefix": "m"}
OBSERVATIONS = "MTConnect/Devices/d/Observations/x"
NUMBER, NAME = "m/Status/StateCurrent", "m/Status/StateCurrentStr"
DONE = "PROGRAM_COMPLETED"


def seen(value, sequence, stamp):
    return {"dataItemId": "x", "result": value, "value": value, "sequence": sequence, "timestamp": stamp}


def observe(bench, *observations):
    for observation in observations:
        bench.hears(OBSERVATIONS, seen(*observation))


def stream(bench, kind, *observations, instance=1):
    events = [seen(*observation) for observation in observations]
    bench.hears(f"MTConnect/{kind}/d", {"Header": {"instanceId": instance}, "Events": events})


def tool(*first, mapping=ENTITY, **options):
    """A machine tool that has been given P-1."""
    bench = Bench(mapping, None, **options)
    if mapping is STREAMS:
        stream(bench, "Current", first)
    else:
        observe(bench, first)
    bench.finish("handler")
    return bench


def adapter(bench):
    return next(each for each in bench.controller.adapters if "machine/M" in each.heartbeats)


def alarm_texts(bench):
    return " ".join(alarm["text"] for alarm in bench.on("status")[-1]["alarms"])


# The order of values


@pytest.mark.parametrize("seed", range(20))
def test_steps_count_however_often_the_clock_jumps_while_the_sequence_rises(seed):
    rng, sequence = Random(seed), count(11)
    bench = tool("READY", 10, 50_000, route="M:100 M:100 M:100")
    for value in ["ACTIVE", DONE] * 3:
        assert bench.stage == "working"
        if rng.random() < 0.3:
            bench.come_back()
        observe(bench, (value, next(sequence), rng.randrange(100_000)))
    assert (bench.stage, len(bench.said("m/start"))) == ("finished", 3)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("after", [(901, 10), (2, 1010)], ids=["clock set back", "agent restarted"])
@pytest.mark.parametrize("old", [(900, 1000), (899, 990)])
def test_a_done_from_before_a_fall_is_not_taken_for_the_opposite_fall(old, after, restart):
    bench = tool(DONE, 900, 1000)
    observe(bench, ("ACTIVE", *after))
    if restart:
        bench.come_back()
    bench.hears(OBSERVATIONS, seen(DONE, *old), retain=restart)
    assert bench.stage == "working"
    observe(bench, (DONE, after[0] + 1, after[1] + 1))
    assert bench.stage == "finished"


def test_a_restarted_agent_may_repeat_the_value_with_its_old_stamp():
    bench = tool("READY", 900, 1000)
    observe(bench, ("ACTIVE", 901, 1001), ("UNAVAILABLE", 1, 2000), ("ACTIVE", 7, 990), (DONE, 8, 995))
    assert bench.stage == "finished"


def test_a_change_that_fits_no_order_after_an_agents_restart_is_heard_but_ends_no_step():
    bench = tool("READY", 900, 1000)
    observe(bench, ("ACTIVE", 901, 1001), ("UNAVAILABLE", 1, 2000), (DONE, 7, 990))
    assert bench.alarms == ["step_in_doubt"]
    assert "sequence number is 7, after 901" in alarm_texts(bench)


def test_a_higher_instance_id_begins_a_new_order_and_a_lower_one_is_old():
    bench = tool(DONE, 900, 1000, mapping=STREAMS)
    stream(bench, "Sample", ("ACTIVE", 2, 10), instance=2)
    stream(bench, "Sample", (DONE, 901, 1001), instance=1)
    assert bench.stage == "working"
    stream(bench, "Sample", (DONE, 3, 5), instance=2)
    assert bench.stage == "finished"


@pytest.mark.parametrize("heard", range(3))
@pytest.mark.parametrize("between", [[], ["FEED_HOLD", "ACTIVE"]])
@pytest.mark.parametrize("end", [[DONE], [DONE, "READY"]])
def test_a_current_document_that_overtakes_the_sample_loses_no_step(heard, between, end):
    history = [(value, n, n) for n, value in enumerate(["ACTIVE", *between, *end], 2)]
    bench = tool("READY", 1, 1, mapping=STREAMS)
    for observation in history[:heard]:
        stream(bench, "Sample", observation)
    stream(bench, "Current", history[-1])
    bench.wait(1)
    stream(bench, "Sample", *history[heard:])
    assert bench.stage == "finished"


@pytest.mark.parametrize("sample", [False, True])
def test_a_current_document_with_no_done_before_it_still_puts_the_step_in_doubt(sample):
    bench = tool("READY", 1, 1, mapping=STREAMS)
    stream(bench, "Sample", ("ACTIVE", 2, 2))
    stream(bench, "Current", ("READY", 3, 3))
    assert '"READY"' in adapter(bench).delay("machine/M").cause
    if sample:
        stream(bench, "Sample", ("READY", 3, 3))
    else:
        bench.wait(BEAT + 1)
    assert bench.stage == "doubt"


@pytest.mark.parametrize("gap", ["restart", "unavailable", None])
def test_idle_after_work_is_a_doubt_that_says_whether_the_end_may_have_been_missed(gap):
    bench = tool("READY", 1, 1)
    observe(bench, ("ACTIVE", 2, 2), *[("UNAVAILABLE", 3, 3)] * (gap == "unavailable"))
    if gap == "restart":
        bench.come_back()
    bench.hears(OBSERVATIONS, seen("READY", 5, 5), retain=gap == "restart")
    assert bench.stage == "doubt"
    assert ("was missed" in alarm_texts(bench)) == bool(gap)


# WAIT


def test_a_machine_that_waits_for_a_part_is_loaded_and_started_and_unloaded():
    bench = tool("WAIT", 1, 1, quantity=2)
    observe(bench, ("ACTIVE", 2, 2), ("WAIT", 3, 3))
    bench.wait(4 * BEAT)
    assert (bench.stage, bench.alarms) == ("working", [])
    observe(bench, (DONE, 4, 4), ("WAIT", 5, 5))
    bench.finish("handler", "handler")
    assert (len(bench.said("m/start")), bench.alarms) == (2, [])


def test_a_wait_that_was_there_before_the_start_is_no_work():
    bench = tool("WAIT", 1, 1)
    observe(bench, ("WAIT", 1, 1), (DONE, 2, 2))
    bench.wait(4 * BEAT)
    assert bench.stage == "doubt"


def test_a_wait_in_answer_to_the_start_may_last():
    bench = tool("READY", 1, 1)
    observe(bench, ("WAIT", 2, 2))
    bench.wait(4 * BEAT)
    observe(bench, ("ACTIVE", 3, 3), (DONE, 4, 4))
    assert bench.stage == "finished"


@pytest.mark.parametrize("restart", [False, True])
def test_a_wait_within_someone_elses_program_keeps_parts_out(restart):
    bench = Bench(ENTITY, None)
    observe(bench, ("ACTIVE", 1, 1), ("WAIT", 2, 2))
    if restart:
        bench.come_back((OBSERVATIONS, seen("WAIT", 2, 2)))
    bench.wait(2 * BEAT)
    assert bench.moves() == []
    assert "list that value under idle" in alarm_texts(bench)


# PackML's names


def enter(bench, name, number, order=1):
    for topic, value in [(NAME, name), (NUMBER, number)][::order]:
        bench.hears(topic, value)


@pytest.mark.parametrize("pause_s", [0, 3])
@pytest.mark.parametrize("order", [1, -1], ids=["name first", "number first"])
@pytest.mark.parametrize("seed", range(8))
def test_a_machine_that_sends_names_may_number_its_states_in_any_way(seed, order, pause_s):
    states = ["Idle", "Starting", "Execute", "Completing", "Complete", "Resetting"]
    numbers = dict(zip(states, Random(seed).sample(range(20), len(states)), strict=True))
    bench = Bench(PACKML, None, route="M:100 M:100")
    bench.hears(NAME, "Idle", retain=True)
    bench.hears(NUMBER, numbers["Idle"], retain=True)
    bench.finish("handler")
    for state in [*states[1:], *states[:5]]:
        assert (bench.stage, bench.alarms) == ("working", [])
        bench.wait(pause_s)
        enter(bench, state, numbers[state], order)
    assert (bench.stage, len(bench.said("m/Command/Start"))) == ("finished", 2)


@pytest.mark.parametrize("name", ["Idle", "Bereit"], ids=["no longer sent", "in another language"])
def test_the_usual_numbers_count_where_the_names_are_of_no_use(name):
    bench = Bench(PACKML, None)
    enter(bench, name, 4)
    bench.finish("handler")
    for number in (6, 17):
        bench.wait(3)
        bench.hears(NUMBER, number)
    bench.wait(3)
    assert (bench.stage, bench.alarms) == ("finished", [])


def test_a_number_with_no_name_is_not_believed_from_a_machine_with_unusual_numbers():
    bench = Bench(PACKML, None)
    enter(bench, "Idle", 1)
    bench.finish("handler")
    bench.wait(3)
    enter(bench, "Execute", 6)
    bench.wait(3)
    bench.hears(NUMBER, 17)
    bench.wait(3)
    assert (bench.stage, bench.alarms) == ("working", ["device_offline"])


def test_the_alarm_for_a_bare_number_says_that_the_numbering_may_differ():
    bench = Bench(PACKML, None)
    bench.hears(NUMBER, 1)
    assert "1 is usually Clearing; if this machine numbers its states differently" in alarm_texts(bench)


def test_numbers_in_the_cell_file_go_before_names():
    assert NAME not in Bench(PACKML | {"fault": [5]}, None).controller.subscriptions


# Signs of a part that the journal lacks


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        *[(value, "part") for value in ("Execute", 6, "Held", 11, "Suspended")],
        *[(value, "ended") for value in ("Complete", 17)],
        *[(value, None) for value in ("Idle", "Stopped", "Aborted", "Resetting", "Undefined")],
    ],
)
def test_the_state_of_a_machine_that_should_be_empty_can_be_a_sign(value, kind):
    bench = Bench(PACKML, None, quantity=1)
    bench.do("pause")
    bench.hears(NUMBER, value, retain=True)
    sign = adapter(bench).sign("machine/M")
    assert (sign and sign.kind) == kind
    assert not sign or str(value) in sign.text


@pytest.mark.parametrize("value", ["run", "end"])
def test_an_open_step_explains_the_machines_state(value):
    bench = Bench(STARTED)
    bench.finish("handler")
    bench.come_back()
    bench.shows(value)
    assert adapter(bench).sign("machine/M") is None


@pytest.mark.parametrize("behind", [False, True])
def test_a_done_that_the_journal_has_seen_is_no_sign_unless_the_broker_counts_more_changes(behind):
    bench = Bench(STARTED, None)
    bench.do("pause")
    bench.shows("end", "gone")
    bench.come_back((BOOKMARK, {"changes": 2 + behind}), ("m/state", "end"))
    assert bool(adapter(bench).sign("machine/M")) == behind


@pytest.mark.parametrize(("value", "kind"), [("FEED_HOLD", "part"), ("WAIT", "ended"), ("READY", None)])
def test_a_machine_tool_that_stands_still_can_be_a_sign(value, kind):
    bench = Bench(ENTITY, None)
    bench.do("pause")
    observe(bench, (value, 1, 1))
    sign = adapter(bench).sign("machine/M")
    assert (sign and sign.kind) == kind


def test_the_rest_state_of_a_run_signal_is_no_sign():
    bench = Bench(STARTED | {"done": ["idle"]}, None)
    bench.do("pause")
    bench.shows("idle")
    assert adapter(bench).sign("machine/M") is None


# Waits


def test_each_wait_of_a_step_has_a_cause_that_quotes_the_machine():
    bench = Bench(PACKML, None)

    def cause_at(state):
        bench.hears(NAME, state)
        delay = adapter(bench).delay("machine/M")
        assert delay is None or f'"{state}"' in delay.cause
        return delay and delay.cause

    assert cause_at("Complete") is None
    bench.finish("handler")
    assert "until a reset" in cause_at("Complete")
    assert "until it is idle" in cause_at("Resetting")
    bench.do("pause")
    assert "the cell is paused" in cause_at("Idle")
    bench.do("resume")
    assert "not yet reacted to its start" in cause_at("Idle")
    assert cause_at("Execute") is None
    assert "stands still" in cause_at("Suspended")


@pytest.mark.parametrize("ruling", ["retry", "done", "scrap"])
@pytest.mark.parametrize(("first", "topic"), [("idle", "m/start"), ("end", "m/reset")])
def test_an_ignored_start_or_reset_raises_an_alarm_that_lasts_until_the_ruling(first, topic, ruling):
    bench = Bench(RESET, first)
    bench.finish("handler")
    bench.wait(4 * BEAT)
    bench.come_back(("m/state", first))
    bench.wait(BEAT)
    ignored, doubt = sorted(bench.on("status")[-1]["alarms"], key=lambda alarm: alarm["name"])
    assert (ignored["name"], doubt["name"]) == ("command_ignored", "step_in_doubt")
    assert topic in ignored["text"]
    assert len(bench.said("m/start")) == (first == "idle")
    bench.do(ruling, part="P-1")
    assert bench.alarms == []


def test_a_machine_that_is_slow_to_reset_has_not_ignored_it():
    bench = Bench(RESET, "end")
    bench.finish("handler")
    bench.shows("wait")
    bench.wait(4 * BEAT)
    assert bench.alarms == ["step_in_doubt"]
