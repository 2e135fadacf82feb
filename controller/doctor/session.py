"""One visit of the doctor to a real broker."""

import asyncio

from cell_link.broker import Broker
from cell_link.link import TIMEOUT_S, Carriers, Link
from cell_link.tasks import until_first_ends, until_signal
from controller.devices.monitor import SILENT_BEATS
from controller.doctor.findings import Findings, examine, last_change, own_topics
from controller.doctor.listening import SCANNED_TOPICS, Doctor, TopicScanner

LONGEST_DEFAULT_S = 120
_STORE_S = 1
"""Long enough for a broker to hand over what it retains."""


def default_duration_s(doctor: Doctor) -> float:
    """As long as the controller waits for the slowest device."""
    beats = [r.heartbeat_s or doctor.cell.spec.heartbeat for r in doctor.records.values() if r.topics]
    specs = (each.spec for each in doctor.cell.connections.values())
    beats += (max(spec.life.every if spec.life else 0, spec.timeout / SILENT_BEATS) for spec in specs)
    return min(SILENT_BEATS * max(beats) + 1, LONGEST_DEFAULT_S)


async def visit(
    doctor: Doctor, broker: Broker, duration_s: float, scan: str | None, carriers: Carriers | None = None
) -> Findings:
    """A signal ends it early. `scan` is a topic filter, in which to look for near misses."""
    # The scan has a connection of its own: a broker may refuse it, and it must not double messages.
    scanner = TopicScanner([scan] if scan else [], sorted(own_topics(doctor)))
    link, scan_link = Link(doctor, broker, quiet=True, carriers=carriers), Link(scanner, broker, quiet=True)

    async def listen() -> None:
        await until_first_ends(link.connected.wait(), _refused(link))
        if link.connected.is_set() or carriers:
            await asyncio.sleep(duration_s)

    await until_signal(listen(), link.run(), *([scan_link.run()] if scan else []))
    doctor.close(asyncio.get_running_loop().time())
    if not link.connected.is_set():
        problem = f"No connection to {broker}: {link.problem or 'it does not answer'}."
        doctor.listened_s = duration_s if carriers else 0
        found = examine(doctor, {})  # What is on a connection can be seen without the broker.
        devices = [device for device in found.devices if not device.topics]
        return Findings(found.cell, found.listened_s, [problem, *found.problems], [], devices)
    findings = examine(doctor, scanner.seen | await _retained(doctor, broker))
    if link.problem:
        findings.problems.append(f"The connection to {broker} was lost: {link.problem}.")
    if scan and not scan_link.connected.is_set():
        findings.notes.append(f"No near misses were looked for: {scan_link.problem or 'the broker is slow'}.")
    elif len(scanner.seen) >= SCANNED_TOPICS:
        findings.notes.append(f"Only {SCANNED_TOPICS:,} topics were searched for near misses. Narrow --scan.")
    return findings


async def _refused(link: Link) -> None:
    while link.problem is None:  # noqa: ASYNC110 - the link times out by itself, and sends no event.
        await asyncio.sleep(0.05)


async def _retained(doctor: Doctor, broker: Broker) -> dict[str, int | None]:
    """A live message does not show whether it is retained. Subscribing anew does."""
    topics = {live.topic for record in doctor.records.values() if (live := last_change(record))}
    scanner = TopicScanner(sorted(topics))
    if topics:
        link = Link(scanner, broker, quiet=True)

        async def listen() -> None:
            await link.connected.wait()
            await asyncio.sleep(_STORE_S)

        await until_first_ends(listen(), link.run(), asyncio.sleep(TIMEOUT_S + _STORE_S))
    return scanner.seen
