"""Imports unjam's other packages although a user's file, such as planner.py, has the name of one."""

import sys
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

PACKAGES = ("cell_model", "cell_link", "planner", "controller", "sim_cell")
_ROOT = Path(__file__).parents[1]


def require(*packages: str) -> None:
    """Call before importing them. Raises ImportError, without running it, for a user's module in the way.

    The running script is known as `__main__`, so it does not need its file's name.
    """
    # In a child of `multiprocessing`, the script is `__mp_main__`.
    scripts = [_file_of(name) for name in ("__main__", "__mp_main__") if name in sys.modules]
    for name in packages:
        found = _file_of(name)
        if found is None or found == (_ROOT / name / "__init__.py").resolve():
            continue
        if name in sys.modules or found not in scripts:
            raise ImportError(
                f'{found} hides the package "{name}", which unjam needs here. '
                f"Rename your {'folder' if found.stem == '__init__' else 'file'}, for example to my_{name}.",
                name=name,
                path=str(found),
            )
        load(name)


def load(name: str) -> None:
    """Imports our package of this name, whatever comes before it on `sys.path`."""
    spec = spec_from_file_location(name, _ROOT / name / "__init__.py")
    assert spec and spec.loader
    if name not in sys.modules:
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


def _file_of(name: str) -> Path | None:
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        file = getattr(find_spec(name), "origin", None)
    return Path(file).resolve() if file else None
