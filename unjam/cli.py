"""The `unjam` command. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import io
import os
import sys

import typer

from cell_model.errors import InputError
from unjam.commands import (
    analyze,
    compare,
    ctl,
    doctor,
    dry_run,
    gantt,
    history,
    init,
    plan,
    run,
    service,
    sim,
    verify,
)

app = typer.Typer(
    help="A deadlock-free controller for unmanned manufacturing cells.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for panel, commands in {
    "Setting up": (init.init, init.schema, doctor.doctor, service.service),
    "Planning": (analyze.analyze, plan.plan, verify.verify, compare.compare, gantt.gantt),
    "Trying it out": (dry_run.dry_run, sim.sim),
    "Running the cell": (run.run, ctl.ctl, history.history, history.replay),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    atexit.register(gc.freeze)  # Collecting what numba has loaded would add half a second to the exit.
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name that the terminal cannot show is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="unjam")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
