"""Starts `unjam ...` in a process of its own.

A new interpreter spends a second or two on imports, so the process is forked from one that has made them.
It has its own signals, files, environment and exit status. `fresh=True` starts a new interpreter: use it
for a command's main path, and where imports, the hash seed or the interpreter's exit matter.
"""

import multiprocessing
import os
import signal
import subprocess
import sys

_server = multiprocessing.get_context("forkserver")
_server.set_forkserver_preload(["pytest", __name__, "tests.preload"])


def launch(arguments, out, err, *, fresh=False, **options):
    """Takes the options of `Popen`. Output goes to the two files, so that the command never blocks."""
    arguments = list(map(str, arguments))
    with out.open("w") as stdout, err.open("w") as stderr:
        if fresh or not options.keys() <= {"cwd", "env"}:
            line = [sys.executable, "-m", "unjam", *arguments]
            return subprocess.Popen(line, stdout=stdout, stderr=stderr, **options)
    return Forked(arguments, out, err, options.get("cwd", "."), dict(options.get("env", os.environ)))


class Forked:
    """As much of `Popen` as the tests use."""

    def __init__(self, *arguments):
        self._process = _server.Process(target=_run, args=arguments)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("unjam", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self._process.kill()


def _run(arguments, out, err, folder, environment):
    from unjam.cli import main

    for path, stream in ((out, sys.stdout), (err, sys.stderr)):
        with path.open("a") as file:
            os.dup2(file.fileno(), stream.fileno())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["unjam", *arguments]
    main()
