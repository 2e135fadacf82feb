"""`unjam init` and `unjam schema`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cell_model.errors import InputError, unknown
from unjam.commands.shared.options import print_json


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it is not there.")],
    example: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="Such as tender (a robot), plc, pallet-pool, changeover, 9j8m, vda5050 or packml.",
        ),
    ] = "agvs",
) -> None:
    """Write a starter cell."""
    import json
    import shlex

    from unjam.schemas import schema_of
    from unjam.shipped_files import SHIPPED, shipped, write_new

    paths = sorted((SHIPPED / "config").rglob("*.toml"))
    examples = {path.stem: path.relative_to(SHIPPED).as_posix() for path in paths if path.stem != "faults"}
    if example not in examples:
        raise InputError(f"--example: {unknown('example', example, examples)}")
    # The first line lets editors with TOML support complete and check the file.
    files = {"cell.toml": "#:schema ./cell.schema.json\n" + shipped(examples[example])}
    files |= {"faults.toml": shipped("config/faults.toml")} if example == "agvs" else {}
    files = {name: text.replace(examples[example], "cell.toml") for name, text in files.items()}
    files = {name: text.replace(f"{example}.toml", "cell.toml") for name, text in files.items()}
    files["cell.schema.json"] = json.dumps(schema_of("cell"), indent=2) + "\n"
    files["mosquitto.conf"] = shipped("config/mosquitto.conf")
    write_new({folder / name: text for name, text in files.items()}, "Choose another folder.")
    cell = shlex.quote(str(folder / "cell.toml"))
    print(f"Wrote {', '.join(files)} to {folder}. Next:\n\n  unjam analyze {cell}\n  unjam dry-run {cell}")


class SchemaName(StrEnum):
    cell = "cell"
    plan = "plan"
    faults = "faults"
    vehicle_state = "vehicle-state"
    vehicle_command = "vehicle-command"
    machine_state = "machine-state"
    machine_command = "machine-command"
    status = "status"
    alarm = "alarm"
    occupancy = "occupancy"
    request = "request"
    answer = "answer"


def schema(name: Annotated[SchemaName, typer.Argument(help="A file or a message.")]) -> None:
    """Print a JSON Schema, for an editor or a device's tests."""
    from unjam.schemas import schema_of

    print_json(schema_of(name.value))
