"""The example cells and the unit file, which a wheel holds inside the package."""

from collections.abc import Mapping
from pathlib import Path

from cell_model.errors import InputError, file_errors
from cell_model.files import write_file

_PACKAGE = Path(__file__).parent
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


def shipped(name: str) -> str:
    """The text of a file such as `config/agvs.toml`."""
    return (SHIPPED / name).read_text(encoding="utf-8")


def write_new(files: Mapping[Path, str | bytes], remedy: str) -> None:
    """All of the files, or none if one of them is there with other content."""
    with file_errors(None, "cannot write there", "Choose another place."):
        for path, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            if path.exists() and path.read_bytes() != data:
                raise InputError(f"{path}: already exists. Nothing was written. {remedy}")
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        write_file(path, content)
