"""What the fork server of `tests.commands` imports, once, so that no command has to."""

import gc
import pkgutil
from importlib import import_module

gc.disable()
for package in ("cell_model", "cell_link", "planner", "controller", "sim_cell", "unjam"):
    for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
        if not module.name.endswith("__main__"):
            import_module(module.name)

# Most of the time that the first kernel takes to load.
import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
gc.enable()
