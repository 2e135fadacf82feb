"""Runs calls on a Dask cluster, and on this machine if the cluster is lost."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, ParamSpec, TypeVar

from cell_model.errors import InputError, quote
from planner.compiled import source_digest

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

CONNECT_S = 5
MOST_THREADS = 256


def _call(packed: bytes) -> bytes:
    """Dask would hand over arrays that are read-only, so calls and results travel as plain bytes."""
    return pickle.dumps(pickle.loads(packed)(), protocol=4)


class Cluster(ThreadPoolExecutor):
    """A local thread waits for each remote call."""

    def __init__(self, client: Any, threads: int) -> None:
        super().__init__(threads, "dask")
        self.client, self.threads, self.is_lost = client, threads, False

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        return super().submit(self._run, partial(fn, *args, **kwargs))

    def on_every_worker(self, call: Callable[[], object]) -> None:
        """Such as a first, tiny search, so that compiling does not count toward a time limit."""
        submit = super().submit
        for job in [submit(self._run, call, worker) for worker in self.client.nthreads()]:
            job.result()

    def _run(self, call: Callable[[], Result], worker: str | None = None) -> Result:
        if not self.is_lost:
            try:
                result: Result = pickle.loads(self._wait(pickle.dumps(call, protocol=4), worker))
                return result
            except (OSError, CancelledError, RuntimeError) as error:
                if not self.is_lost:
                    self.is_lost = True
                    logging.getLogger(__name__).warning(
                        "The Dask cluster is lost (%s). Going on here.", error
                    )
        return call()

    def _wait(self, packed: bytes, worker: str | None) -> bytes:
        from distributed import KilledWorker

        if self.client.status != "running":
            raise ConnectionError("its scheduler is gone")
        job = self.client.submit(_call, packed, pure=False, workers=worker, allow_other_workers=bool(worker))
        while True:
            try:
                return bytes(job.result(timeout=2))
            except KilledWorker:
                raise ConnectionError("its workers keep dying") from None
            except TimeoutError:
                if self.client.status != "running" or not self.client.nthreads():
                    raise ConnectionError("no worker answers") from None


@contextmanager
def dask_cluster(address: str) -> Iterator[Cluster]:
    """Connects to the scheduler at `address`. Raises InputError if the cluster cannot be used."""
    place = f"--dask {quote(address)}"
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f'{place}: Dask is not installed. In the clone, run: pip install ".[dask]"'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError(f"{place}: give the scheduler's address, as tcp://HOST:PORT.")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{place}: cannot connect: {error}. Give the address of a running scheduler, as tcp://HOST:PORT."
        ) from None
    with client:
        threads = _usable_threads(client, place)
        with Cluster(client, threads) as cluster:
            yield cluster


def _usable_threads(client: Any, place: str) -> int:
    threads: int = sum(client.nthreads().values())
    if not threads:
        raise InputError(f"{place}: the cluster has no workers. Start some with `dask worker`.")
    for worker, found in client.run(source_digest, on_error="return").items():
        if found != source_digest():
            raise InputError(f"{place}: the worker {worker} lacks this version of unjam. Install it there.")
    return min(threads, MOST_THREADS)
