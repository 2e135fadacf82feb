"""Compiles kernels with numba, and keeps the result wherever this user may write.

numba's own cache misses a change in a function that a kernel calls from another file, and raises where
it finds no folder to write to. So kernels are cached in a folder named after all of their sources.
"""

import hashlib
import os
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

signed = cast(Callable[[Any], int], np.int64)
"""Gives a constant or a narrow field the common type, so that the callee is compiled only once."""
unsigned = cast(Callable[[Any], int], np.uint32)
"""Spares an index the test for being negative."""

_njit: Any = numba.njit
_PACKAGE = Path(__file__).parent
# Kernels allocate nothing. Without reference counts, passing a tuple of arrays is free.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_loaded: set[Hashable] = set()


def _candidates() -> Iterator[Path]:
    for name in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY"):
        if value := os.environ.get(name):
            yield Path(value.split(os.pathsep)[0])  # systemd may list several.
    yield _PACKAGE / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "unjam"
    # The cache holds code, so in a shared place it must be ours alone.
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"unjam-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            yield private


def source_digest() -> str:
    """Of every file that holds a kernel or the layout of its arguments."""
    sources = [path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))]
    marks = (b"@kernel", b"@inner", b"@inlined", b"class Rules(", b"np.dtype(")
    return hashlib.sha256(b"".join(s for s in sources if any(mark in s for mark in marks))).hexdigest()[:12]


@cache
def cache_folder() -> Path | None:
    """None if there is nowhere to write: every process then compiles for itself."""
    digest = source_digest()
    for base in _candidates():
        with suppress(OSError):
            folder = base / f"kernels-{digest}"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    folder, config = cache_folder(), cast(Any, numba.config)
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        return cast(Function, _njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = before


def inner(function: Function) -> Function:
    """A compiled function that only kernels call."""
    return cast(Function, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """An inner function that is small, or is called from a hot loop."""
    return cast(Function, _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


class _CompileListener(event.Listener):
    def __init__(self, tell: Callable[[], None] | None) -> None:
        self.tell = tell

    def on_start(self, _: object) -> None:
        tell, self.tell = self.tell, None
        if tell:
            tell()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compiling(tell: Callable[[], None] | None, kernels: Hashable) -> Iterator[None]:
    """Surrounds first calls of the named kernels. Calls `tell` if they must be compiled, or waited for."""
    if kernels in _loaded:
        yield
        return
    notice = _CompileListener(tell)
    with (
        _one_process_at_a_time(lambda: notice.on_start(None)),
        event.install_listener("numba:compile", notice),
    ):
        yield
    _loaded.add(kernels)


@contextmanager
def _one_process_at_a_time(on_wait: Callable[[], None]) -> Iterator[None]:
    """A second process waits and loads the result, instead of compiling it too."""
    folder = cache_folder()
    if folder is None or sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        # Past a minute the holder may be stopped, and compiling twice does no harm.
        for attempt in range(1200):
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if attempt == 40:
                    on_wait()
                time.sleep(0.05)
            except OSError:  # This file system has no locks.
                break
        yield
    finally:
        os.close(handle)
