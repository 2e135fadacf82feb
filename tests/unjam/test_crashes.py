from tests.crashes import torture


def test_kill_9_and_broker_restarts_lose_and_repeat_nothing(tmp_path):
    counted = torture(tmp_path, kills=4, broker_restarts=2)
    assert counted["finished"] > 0
    assert counted["request"] > 10
