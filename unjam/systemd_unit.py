"""Makes one cell's systemd unit from the shipped template, with its configuration beside it."""

import hashlib
import re
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import tomli_w

from cell_link.broker import CREDENTIALS, Broker
from cell_link.connections.secrets import credential_name
from cell_model import limits
from cell_model.cell.build import build_cell
from cell_model.cell.loading import parse_toml
from cell_model.cell.model import Cell
from cell_model.errors import InputError, file_errors
from cell_model.files import read_bytes, read_text, write_file
from unjam.shipped_files import shipped, write_new


class Installation:
    def __init__(self, cell: Cell, root: Path) -> None:
        self.cell = cell
        self.instance = cell.name
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]*", cell.name, re.ASCII):  # Not a name that systemd takes.
            plain = re.sub(r"[^A-Za-z0-9]+", "-", cell.name).strip("-")
            self.instance = f"{plain or 'cell'}-{hashlib.sha256(cell.name.encode()).hexdigest()[:6]}"
        self._secrets = {
            credential_name(connection, key): path
            for connection in cell.connections.values()
            for key, path in connection.files.items()
        }
        self.unit = f"unjam-{self.instance}.service"
        self._folder = root / "etc/unjam" / self.instance
        self._unit_path = root / "etc/systemd/system" / self.unit

    def write(
        self,
        cell_path: Path,
        plan_path: Path | None,
        broker: Broker,
        secrets: Mapping[str, Path | None],
        *,
        force: bool,
    ) -> list[Path]:
        """The service's user may not read the originals, so everything is copied. Raises InputError."""
        public: dict[Path, str | bytes] = {
            self._unit_path: self._unit_text(with_plan=plan_path is not None),
            self._folder / "cell.toml": self._cell_text(cell_path),
            self._folder / "unjam.env": f"UNJAM_BROKER={broker}\n",
        }
        if plan_path:
            public[self._folder / "plan.json"] = read_bytes(plan_path, limits.PLAN_FILE_BYTES)
        vault = self._folder / "credentials"
        private = {
            vault / CREDENTIALS[key]: read_bytes(path, 1 << 20) for key, path in secrets.items() if path
        }
        private |= {vault / CREDENTIALS["username"]: broker.username.encode()} if broker.username else {}
        private |= {vault / name: read_bytes(path, 1 << 20) for name, path in self._secrets.items()}
        # systemd refuses to start without every credential that the unit names.
        blanks = [vault / name for name in (*CREDENTIALS.values(), "web-token")]
        with file_errors(None, "cannot write there", "Run it as root, or look first with --root."):
            for folder, mode in ((self._folder.parent, 0o755), (self._folder, 0o755), (vault, 0o700)):
                folder.mkdir(parents=True, exist_ok=True)
                folder.chmod(mode)
            self._unit_path.parent.mkdir(parents=True, exist_ok=True)
            private |= {path: b"" for path in blanks if path not in private and not path.exists()}
            files = {**public, **private}
            if force:
                for path, content in files.items():
                    write_file(path, content)
            else:
                write_new(files, "Give --force to replace it.")
            for path in files:
                path.chmod(0o600 if path in private else 0o644)
        return [*public, vault]

    def warnings(self) -> Iterator[str]:
        paths = [Path(sys.prefix).resolve(), Path(sys.executable).resolve().parent, _SOURCE]
        for path in dict.fromkeys(paths):
            if any(not folder.stat().st_mode & stat.S_IXOTH for folder in (path, *path.parents)):
                yield f"the service's user cannot read {path}. Install unjam and its Python below /opt."
            elif path.is_relative_to("/tmp") or path.is_relative_to("/var/tmp"):
                yield f"the service has its own /tmp, so it cannot see {path}. Install unjam below /opt."

    def _cell_text(self, cell_path: Path) -> str:
        """As the user wrote it, unless it refers to other files."""
        text = read_text(cell_path, limits.CELL_FILE_BYTES)
        with suppress(InputError):
            if build_cell(parse_toml(text)).spec == self.cell.spec:
                return text
        return tomli_w.dumps(self.cell.spec.model_dump(mode="json", exclude_defaults=True, by_alias=True))

    def _unit_text(self, *, with_plan: bool) -> str:
        folder = str(self._folder).replace("%", "%%")
        words = [sys.executable, "-P", "-m", "unjam", "run", self._folder / "cell.toml"]
        words += ["--plan", self._folder / "plan.json"] if with_plan else []
        command = " ".join(_quoted(str(word)) for word in words)
        lines = []
        for line in shipped("systemd/unjam@.service").partition("\n\n")[2].splitlines():
            if line.startswith("ExecStart="):
                lines.append(f"ExecStart={command} --state-dir %S/unjam/{self.instance}")
            elif line.startswith("WatchdogSec=") and self._secrets:
                lines[-1:-1] = [
                    f"LoadCredential={name}:{folder}/credentials/{name}" for name in self._secrets
                ]
                lines.append(line)
            elif line.startswith("ProtectHome=") and _is_in_a_home():
                lines.append("ProtectHome=read-only")
            else:
                lines.append(line.replace("%i", self.instance).replace(f"/etc/unjam/{self.instance}", folder))
        return "\n".join(lines) + "\n"


_SOURCE = Path(__file__).resolve().parent


def _is_in_a_home() -> bool:
    paths = (Path(sys.executable), Path(sys.executable).resolve(), _SOURCE)
    return any(path.is_relative_to(home) for path in paths for home in ("/home", "/root"))


def _quoted(word: str) -> str:
    """One word of a command line, as systemd reads it."""
    word = word.replace("%", "%%").replace("$", "$$")
    if re.fullmatch(r"[\w@%$+=:,./-]+", word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
