"""The `unjam` command. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from cell_model.errors import InputError, InputWarning
from unjam.commands import (
    analyze,
    browse,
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
from unjam.commands.shared import help_text

app = typer.Typer(
    cls=help_text.Group,
    help="A deadlock-free controller for unmanned manufacturing cells.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Setting up": (init.init, init.schema, browse.browse, doctor.doctor, service.service),
    "Planning": (analyze.analyze, plan.plan, verify.verify, compare.compare, gantt.gantt),
    "Trying it out": (dry_run.dry_run, sim.sim),
    "Running the cell": (run.run, ctl.ctl, history.history, history.replay),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(cls=help_text.Command, rich_help_panel=panel)(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"unjam {version('unjam')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _show_input_warnings() -> None:
    """As plain lines, or in the log of a command that keeps one."""
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *more, **named)
        elif (structlog := sys.modules.get("structlog")) and structlog.is_configured():
            structlog.get_logger().warning(str(message))
        else:
            print(message, file=sys.stderr)

    warnings.showwarning = show
    warnings.simplefilter("default", InputWarning)  # Whatever PYTHONWARNINGS says.


def main() -> None:
    atexit.register(gc.freeze)  # Collecting what numba has loaded would add half a second to the exit.
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name that the terminal cannot show is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    _show_input_warnings()
    try:
        app(prog_name="unjam")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
