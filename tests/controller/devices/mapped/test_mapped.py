"""A mapped machine played by hand: what the controller believes of it, and what it sends."""

import json
from itertools import product

import pytest

from cell_link.node import Message
from tests.controller.desk import BEAT, Desk

STATES = {"idle": ["idle"], "working": ["run"], "done": ["end"], "failed": ["bad"], "fault": ["err"]}
PLAIN = {"topic": "m/state", **STATES, "passing": ["wait"], "offline": ["gone"], "on_change": True}
STARTED = PLAIN | {"start": {"topic": "m/start", "payload": "{part} {step}"}}
RESET = STARTED | {"reset": {"topic": "m/reset", "payload": 1}}
STAMPED = STARTED | {"path": "v", "stamp": "t", "quality": "q"}
BOOKMARK = "unjam/small/machine/M/bookmark"


class Bench(Desk):
    """One machine M, and a vehicle that is on its way there with P-1."""

    def __init__(self, mapping, first="idle", route="M:100", quantity=1, **machine):
        super().__init__({"P": route}, quantity, awake=False, machines={"M": {"mapping": mapping, **machine}})
        self.say("handler", command=0)
        if first:
            self.shows(first)

    def hears(self, topic, payload, retain=False):
        data = payload.encode() if isinstance(payload, str) else json.dumps(payload).encode()
        self.controller.receive(Message(topic, data, retain), self.now)
        self.step()

    def shows(self, *values, retain=False):
        for value in values:
            self.hears("m/state", value, retain)

    def come_back(self, *retained):
        self.restart()
        self.beat()
        for topic, payload in retained:
            self.hears(topic, payload, retain=True)

    def said(self, topic):
        return [m.payload.decode() for m in self.published if m.topic == topic]

    @property
    def stage(self):
        visit = self.ledger.inside["P-1"]
        return "doubt" if visit.doubt else "finished" if visit.slot == "out" else visit.stage


def delivered(*arguments, **options):
    bench = Bench(*arguments, **options)
    bench.finish("handler")
    return bench


def at(value, stamp, quality=True):
    return {"v": value, "t": stamp, "q": quality}


def test_a_cycle_from_working_to_done_ends_the_step():
    bench = delivered(STARTED)
    assert bench.said("m/start") == ["P-1 1"]
    bench.shows("run")
    assert bench.moves() == ["P-1:M"]
    bench.shows("end")
    assert bench.moves() == ["P-1:M", "P-1:out"]
    assert bench.alarms == []


@pytest.mark.slow
def test_only_done_straight_after_working_ends_a_step_whatever_the_values():
    for values in product(["idle", "run", "end", "bad", "err", "?"], repeat=3):
        bench = delivered(STARTED, first="end")
        bench.shows(*values)
        text = " ".join(values)
        ended_badly = text.startswith(("run idle", "run bad"))
        assert (bench.stage == "finished") == ("run end" in text and not ended_badly), values
        assert bench.said("m/start") == ["P-1 1"], values


@pytest.mark.parametrize("leftover", ["end", "idle"])
def test_a_lost_start_ends_in_doubt_and_is_repeated_only_by_an_operator(leftover):
    bench = delivered(STARTED, first=leftover)
    bench.shows(leftover)
    bench.wait(10 * BEAT)
    assert (bench.alarms, bench.said("m/start")) == (["command_ignored", "step_in_doubt"], ["P-1 1"])
    assert "was not seen working within 15 s" in bench.ledger.inside["P-1"].doubt
    bench.do("retry", part="P-1")
    bench.shows("run", "end")
    assert (bench.stage, len(bench.said("m/start"))) == ("finished", 2)


@pytest.mark.parametrize("retained", ["idle", "end", "run"])
def test_a_restart_never_repeats_a_start(retained):
    bench = delivered(STARTED, first="end")
    bench.come_back(("m/state", retained))
    bench.wait(4 * BEAT)
    assert bench.said("m/start") == ["P-1 1"]
    assert bench.stage == ("working" if retained == "run" else "doubt")


@pytest.mark.parametrize("bookmark", [True, False], ids=["same broker", "emptied broker"])
def test_a_step_that_ended_while_the_controller_was_away_counts_if_it_was_seen_working(bookmark):
    bench = delivered(STARTED, first="end")
    bench.shows("run")
    bench.come_back(*[(BOOKMARK, bench.said(BOOKMARK)[-1])] * bookmark, ("m/state", "end"))
    bench.wait(2)
    assert bench.stage == "finished"


@pytest.mark.parametrize("order", [1, -1], ids=["bookmark first", "state first"])
def test_an_old_done_from_a_broker_that_lost_messages_is_not_believed(order):
    bench = delivered(STARTED, first="end")
    store = [(BOOKMARK, bench.said(BOOKMARK)[-1]), ("m/state", "end")]
    bench.shows("run")
    bench.come_back(*store[::order])
    bench.wait(4 * BEAT)
    assert (bench.stage, bench.alarms) == ("working", ["device_offline"])
    bench.shows("run", "end")
    assert bench.stage == "finished"


def test_a_retained_state_counts_only_for_a_machine_without_a_heartbeat():
    for on_change in (True, False):
        bench = Bench(STARTED | {"on_change": on_change}, first=None)
        bench.shows("idle", retain=True)
        if bench.moves():
            bench.reach("handler", "accepted")
        bench.wait(4 * BEAT)
        assert bench.moves() == ["P-1:M"] * on_change
        assert bench.alarms == ["device_offline"] * (not on_change)


def test_a_machine_that_reports_only_changes_and_retains_nothing_raises_an_alarm_that_says_so():
    bench = Bench(STARTED, first=None)
    bench.wait(4 * BEAT)
    assert "the broker retains no state" in bench.on("status")[-1]["alarms"][0]["text"]


@pytest.mark.parametrize("order", [1, -1], ids=["will first", "state first"])
def test_a_retained_will_outweighs_a_retained_state_until_the_machine_speaks(order):
    bench = delivered(STARTED | {"will": {"topic": "m/link", "payload": "dead"}}, first="end")
    bench.shows("run")
    bench.come_back(*[("m/link", "dead"), ("m/state", "end")][::order])
    bench.wait(2)
    assert (bench.stage, bench.alarms) == ("working", ["device_offline"])
    bench.shows("end")
    assert bench.stage == "finished"


@pytest.mark.parametrize("quality", [False, 0, "Bad", "Uncertain", None, [True], 1])
def test_a_done_of_bad_quality_is_never_believed(quality):
    bench = delivered(STAMPED, first=at("idle", 1))
    bench.shows(at("run", 2), at("end", 3, quality), {"v": "end", "t": 4})
    assert (bench.stage, bench.alarms) == ("working", ["device_offline"])
    bench.shows(at("end", 5))
    assert bench.stage == "finished"


def test_an_unmapped_value_is_a_fault_that_names_it():
    bench = delivered(STARTED)
    bench.shows("run", "ended")
    assert (bench.stage, bench.alarms) == ("working", ["device_fault"])
    assert '"ended"' in bench.on("status")[-1]["alarms"][0]["text"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_value_with_an_older_stamp_is_ignored(restart):
    bench = delivered(STAMPED, first=at("end", 10))
    bench.shows(at("run", 20))
    if restart:
        bench.come_back()
    bench.shows(at("end", 10), retain=restart)
    assert bench.stage == "working"


@pytest.mark.parametrize(("stamp", "alarms"), [(10, []), (5, ["device_offline"])], ids=["a copy", "news"])
def test_an_ignored_value_that_no_other_follows_leaves_the_state_unknown(stamp, alarms):
    bench = delivered(STAMPED, first=at("end", 10))
    bench.shows(at("run", 20), at("end", stamp))
    assert '"end" is taken for an old value: its stamp' in bench.do("why", part="P-1")
    bench.wait(4 * BEAT)
    assert (bench.stage, bench.alarms) == ("working", alarms)
    bench.shows(at("end", 21))
    assert (bench.stage, bench.alarms) == ("finished", [])


def test_a_tag_that_no_message_has_is_named_in_an_alarm():
    bench = Bench({"preset": "gateway", "tag": "M.State", **STATES}, None)
    for stamp in range(5):
        bench.hears("iotgateway", {"values": [{"id": "M.state"} | at("idle", stamp)]})
        bench.wait(BEAT)
    assert 'has id = "M.State"' in bench.on("status")[-1]["alarms"][0]["text"]


def test_a_clock_that_is_set_back_puts_the_step_in_doubt_and_the_machine_is_heard_again():
    bench = delivered(STAMPED, first=at("idle", 1000))
    bench.shows(at("run", 1001))
    for stamp in range(5):
        bench.wait(BEAT)
        bench.shows(at("end", stamp))
    assert bench.stage == "doubt"
    bench.do("retry", part="P-1")
    bench.shows(at("run", 6), at("end", 7))
    assert bench.stage == "finished"


def test_two_steps_in_a_row_each_need_their_own_start_and_cycle():
    bench = delivered(STARTED, route="M:100 M:100")
    bench.shows("run", "end", "end")
    assert (bench.said("m/start"), bench.stage) == (["P-1 1", "P-1 2"], "working")
    bench.shows("run", "end")
    assert bench.stage == "finished"


def test_a_finished_machine_is_reset_and_started_only_once_it_is_idle():
    bench = delivered(RESET, first="end")
    bench.shows("wait")
    assert (bench.said("m/reset"), bench.said("m/start")) == (["1"], [])
    bench.shows("idle")
    assert bench.said("m/start") == ["P-1 1"]


def test_a_reset_that_has_no_effect_ends_in_doubt_with_no_start():
    bench = delivered(RESET, first="end")
    bench.wait(10 * BEAT)
    assert (len(bench.said("m/reset")), bench.said("m/start"), bench.stage) == (3, [], "doubt")


@pytest.mark.parametrize(
    ("stop", "go", "about"),
    [("pause", "resume", {}), ("hold", "unhold", {"part": "P-1"}), ("disable", "enable", {"device": "M"})],
)
def test_a_start_that_waits_for_a_reset_obeys_the_operator(stop, go, about):
    bench = delivered(RESET, first="end")
    bench.do(stop, **about)
    bench.shows("idle")
    bench.wait(4 * BEAT)
    assert bench.said("m/start") == []
    bench.do(go, **about)
    assert bench.said("m/start") == ["P-1 1"]


def test_work_that_someone_else_started_is_not_taken_for_the_step():
    bench = delivered(RESET, first="end")
    bench.shows("run", "end")
    assert (bench.stage, bench.said("m/start")) == ("doubt", [])


@pytest.mark.parametrize("mapping", [STARTED, PLAIN], ids=["started", "self-starting"])
def test_no_part_goes_into_or_out_of_a_machine_that_works_for_no_reason(mapping):
    bench = Bench(mapping, first="run")
    assert bench.alarms == ["device_fault", "journal_in_doubt"]
    bench.do("resume")
    assert (bench.moves(), bench.alarms) == ([], ["device_fault"])
    bench.shows("end")
    bench.wait(2 * BEAT)
    bench.finish("handler")
    bench.do("hold", part="P-1")
    bench.shows("run", "end", "run")
    bench.do("unhold", part="P-1")
    assert bench.moves() == ["P-1:M"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_self_starting_machine_may_begin_before_the_vehicle_reports_done(restart):
    bench = Bench(PLAIN, first="end")
    bench.shows("run")
    if restart:
        bench.come_back(("m/state", "run"))
    bench.finish("handler")
    assert (bench.stage, bench.alarms) == ("working", [])
    bench.shows("end")
    assert bench.stage == "finished"


def test_a_whole_cycle_before_the_vehicle_reports_done_counts_unless_the_machine_begins_again():
    for again in (False, True):
        bench = Bench(PLAIN)
        bench.reach("handler", "picked")
        bench.shows("run", "end")
        bench.finish("handler")
        bench.shows(*["run"] * again)
        bench.wait(4 * BEAT)
        assert bench.stage == ("working" if again else "finished")


def test_a_cycle_that_ended_before_the_pick_was_not_for_the_part():
    bench = Bench(PLAIN)
    bench.reach("handler", "accepted")
    bench.shows("run", "end")
    bench.finish("handler")
    bench.wait(4 * BEAT)
    assert bench.stage == "doubt"


def test_a_self_starting_machine_needs_a_new_cycle_after_a_retry():
    bench = delivered(PLAIN)
    bench.shows("run", "bad", "run", "end")
    bench.do("retry", part="P-1")
    bench.wait(2 * BEAT)
    assert bench.stage == "working"
    bench.shows("run", "end")
    assert bench.stage == "finished"


def test_a_machine_is_free_again_after_an_operator_has_ruled_on_its_overrun():
    bench = delivered(STARTED, route="M:1", quantity=2)
    bench.shows("run")
    bench.wait(5 * BEAT)
    bench.do("scrap", part="P-1")
    assert "P-2:M" not in bench.moves()
    bench.shows("idle")
    bench.wait(2 * BEAT)
    assert "P-2:M" in bench.moves()


def test_slots_on_one_gateway_topic_each_hear_only_their_own_tag_in_the_order_of_its_stamps():
    mapping = {"preset": "gateway", "tag": "M{number}", **STATES}
    bench = Bench(mapping | {"start": {"topic": "w", "payload": "{slot}"}}, None, quantity=2, capacity=2)

    def tags(*entries):
        bench.hears("iotgateway", {"values": [{"id": tag} | at(value, t) for tag, value, t in entries]})

    tags(("M1", "idle", 1), ("M2", "idle", 1))
    bench.finish("handler", "handler")
    assert bench.said("w") == ["M.1", "M.2"]
    tags(("M2", "end", 3), ("M10", "run", 2), ("M2", "run", 2), ("M1", "end", 3))
    assert bench.moves()[2:] == ["P-2:out"]


def test_a_bare_run_signal_ends_a_step_when_it_falls():
    bench = delivered({"topic": "m/state", "idle": [0], "working": [1], "done": [0]}, first="0")
    bench.shows("0")
    assert bench.stage == "working"
    bench.shows("1", "0")
    assert bench.stage == "finished"


@pytest.mark.parametrize("before", [None, PLAIN], ids=["native", "self-starting"])
def test_a_step_that_was_open_when_the_machine_got_a_start_message_is_not_started_again(before):
    bench = Bench(before, first=before and "idle")
    if before is None:
        bench.say("M", command=0)
    bench.finish("handler")
    assert bench.stage == "working"
    bench.states.pop("M", None)
    bench.work = Bench(STARTED).work
    bench.come_back()
    bench.shows("end")
    bench.wait(4 * BEAT)
    assert (bench.said("m/start"), bench.stage) == ([], "doubt")


def test_stamps_from_before_a_change_of_the_mapping_hide_nothing():
    bench = Bench(STAMPED, first=at("idle", 10**12))
    bench.work = Bench(STAMPED | {"stamp": "n"}, first=None).work
    bench.come_back(("m/state", {"v": "idle", "q": True, "n": 1}))
    bench.finish("handler")
    assert bench.said("m/start") == ["P-1 1"]
