"""Runs many seeds, or one with the controller's log.

python -m unjam.soak --seeds 30000
python -m unjam.soak --cells real --replay 4711
"""

import gc
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Annotated

import structlog
import typer

from cell_link.logs import configure_logs
from unjam.soak.check import check, has_real_journal
from unjam.soak.runs import Cells, devices_of


def _check_all(cells: Cells, seeds: range) -> tuple[dict[int, str], Counter[str]]:
    failures, totals = {}, Counter[str]()
    for seed in seeds:
        failure, outcome = check(seed, cells=cells)
        totals.update([f"{devices_of(seed, cells)} seeds", *["seeds on disk"] * has_real_journal(seed)])
        if failure:
            failures[seed] = failure
        if outcome:
            totals.update(outcome.alarms, finished=outcome.finished, scrapped=outcome.scrapped)
            totals.update(plans_adopted=outcome.plans_adopted, rejected=outcome.rejected)
    return failures, totals


def main(
    seeds: int = 30_000,
    first: int = 0,
    cells: Annotated[
        Cells,
        typer.Option(
            help="real: with buffers, grippers, pallets, stock and rejects. "
            "people: also with shifts, manual stations and set-ups. plc: machines and robots with signals."
        ),
    ] = "basic",
    workers: int = os.cpu_count() or 1,
    seed: Annotated[
        int | None, typer.Option("--replay", help="Run this one seed, with the controller's log.")
    ] = None,
) -> None:
    if seed is not None:
        configure_logs()
        failure, _ = check(seed, structlog.get_logger(), cells)
        print(failure or "no violation")
        raise typer.Exit(bool(failure))
    gc.freeze()  # The workers then never look through what was imported.
    gc.set_threshold(50_000)
    batches = [range(start, min(start + 100, first + seeds)) for start in range(first, first + seeds, 100)]
    failed, totals = 0, Counter[str]()
    with ProcessPoolExecutor(workers) as pool:
        for batch, (failures, counted) in zip(
            batches, pool.map(partial(_check_all, cells), batches), strict=True
        ):
            for failed_seed, failure in failures.items():
                again = f"python -m unjam.soak --cells {cells} --replay {failed_seed}"
                print(f"seed {failed_seed}: {failure}\n  {again}", flush=True)
            failed, totals = failed + len(failures), totals + counted
            if (batch.stop - first) % 1000 == 0:
                print(f"{batch.stop - first:,} seeds, {failed} failed", file=sys.stderr, flush=True)
    print(
        f"{seeds:,} seeds, {failed} failed. "
        + ", ".join(f"{name} {n:,}" for name, n in sorted(totals.items()))
    )
    raise typer.Exit(bool(failed))


if __name__ == "__main__":
    typer.run(main)
