"""/healthz, /metrics and the example alert rules."""

import re
import shutil
import subprocess

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.controller.desk import Desk
from tests.controller.web.served import served
from tests.helpers import CONFIG, ROOT

ODD = 'A"\\'
STOCKED = {
    "inputs": {"drawer": {"capacity": 3}},
    "outputs": {"tray": {"capacity": 9}},
    "pallets": {"vise": {}},
}


async def scrape(site):
    families = text_string_to_metric_families(await site.get("metrics"))
    return [sample for family in families for sample in family.samples]


def value(samples, name, /, **labels):
    (found,) = (s.value for s in samples if s.name == name and labels.items() <= s.labels.items())
    return found


async def test_health_fails_without_the_broker_but_not_for_a_devices_fault():
    desk = Desk({"P": "A"})
    async with served(desk) as site:
        desk.say("A", status="fault", command=0)
        assert await site.get("healthz") == {"ok": True, "state": "running", "alarms": 1, "text": "ok"}
        desk.controller.link(desk.now, False)
        status, health = await site.call("GET", "healthz")
        assert (status, health["text"]) == (503, "no connection to the broker")
        assert value(await scrape(site), "unjam_healthy") == 0


async def test_metrics_count_what_happened_and_no_label_names_a_part_or_an_order():
    desk = Desk({"P": f"{ODD}:4"}, orders=[{"id": "PO7", "product": "P", "quantity": 2, "due": 1}])
    async with served(desk) as site:
        desk.wait(1)
        desk.finish("handler")
        desk.wait(4)
        desk.finish(ODD)
        desk.wait(2)
        desk.finish("handler")
        desk.say(ODD, status="fault")
        samples = await scrape(site)
    for name, labels, expected in (
        ("unjam_parts_finished_total", {"cell": "small"}, 1),
        ("unjam_moves_total", {}, 2),
        ("unjam_orders_overdue", {}, 1),
        ("unjam_state", {"state": "running"}, 1),
        ("unjam_alarms", {"name": "device_fault"}, 1),
        ("unjam_device_down", {"device": ODD}, 1),
        ("unjam_device_seconds_total", {"device": ODD, "use": "starved"}, 1),
        ("unjam_device_seconds_total", {"device": ODD, "use": "working"}, 4),
        ("unjam_device_seconds_total", {"device": ODD, "use": "blocked"}, 2),
    ):
        assert value(samples, name, **labels) == expected, (name, labels)
    assert "PO7" not in str(samples)


async def test_metrics_count_stock_pallets_and_rejects():
    route = [{"machine": "G", "time": 10, "reject": "tray"}]
    products = {"P": {"route": route, "pallet": "vise", "to": "tray"}}
    desk = Desk({"P": "G"}, 4, products=products, **STOCKED)
    desk.finish("handler")
    desk.reach("G", "done", result="fail")
    desk.finish("handler")
    async with served(desk) as site:
        samples = await scrape(site)
    for name, labels, expected in (
        ("unjam_parts_rejected_total", {}, 1),
        ("unjam_stock_nests", {"place": "drawer", "kind": "input"}, 3),
        ("unjam_stock_nests_left", {"place": "drawer"}, 1),
        ("unjam_stock_left_seconds", {"place": "drawer"}, 20),
        ("unjam_stock_left_seconds", {"place": "tray"}, float("inf")),
        ("unjam_pallets", {"pallet": "vise"}, 1),
        ("unjam_pallets_in_use", {"pallet": "vise"}, 1),
    ):
        assert value(samples, name, **labels) == expected, (name, labels)


async def test_the_alert_rules_and_the_manual_name_only_metrics_and_labels_that_exist():
    desk = Desk({"P": "A"}, **STOCKED)
    async with served(desk) as site:
        desk.reach("handler", "failed")
        samples = [sample for sample in await scrape(site) if sample.name.startswith("unjam_")]
    raising = "".join(
        (ROOT / f"controller/{name}.py").read_text()
        for name in ("core/alarms", "core/stock", "reporting/publisher")
    )
    alarm_names = set(re.findall(r'"([a-z_]+)"', raising))
    publisher = (ROOT / "controller/reporting/publisher.py").read_text()
    alarm_names |= set(re.findall(r'Alarm\(name="([a-z_]+)"', publisher))
    (group,) = yaml.safe_load((CONFIG / "alerts.yml").read_text())["groups"]
    selectors = [
        found for rule in group["rules"] for found in re.findall(r"(unjam_\w+)(\{.*?\})?", rule["expr"])
    ]
    assert len(selectors) >= len(group["rules"])
    for name, matchers in selectors:
        series = [sample.labels for sample in samples if sample.name == name]
        assert series, name
        for label, choices in re.findall(r'(\w+)=~?"(.*?)"', matchers):
            known = alarm_names if label == "name" else {labels[label] for labels in series}
            assert set(choices.split("|")) <= known, (name, label)
    documented = set(re.findall(r"`(unjam_\w+)`", (ROOT / "docs/monitoring.md").read_text()))
    assert documented == {sample.name for sample in samples}


@pytest.mark.skipif(not shutil.which("promtool"), reason="there is no promtool on PATH")
async def test_promtool_accepts_the_rules_and_the_metrics():
    async with served(Desk({"P": "A"}, **STOCKED)) as site:
        metrics = await site.get("metrics")
    for arguments in (["rules", CONFIG / "alerts.yml"], ["metrics"]):
        result = subprocess.run(  # noqa: ASYNC221
            ["promtool", "check", *arguments], input=metrics, text=True, capture_output=True, check=False
        )
        assert result.returncode == 0, result.stdout + result.stderr
