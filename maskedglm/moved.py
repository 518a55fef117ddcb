"""
Keep some module paths of version 0.1 importable, since the fits that it pickled name them.

Module paths are internal, so this table grows only where a stored file needs it.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import walk_packages
from types import ModuleType
from typing import Any

# For some old modules, the packages among whose modules their contents are now.
_HOMES = {
    "cli.commands": "cli",
    "estimators.problem": "estimators",
    "expressions expressions.coding expressions.polynomial expressions.syntax": "formulas",
    "expressions.variables release.declarations release.schema release.survey "
    "release.tally": "schema",
    "models.design models.outcome": "fitting mechanisms",
    "models.forest models.report study.plots": "reporting",
    "r.objects": "r",
    "release.accountants release.description release.rows release.sampler": "mechanisms",
    "release.adoption release.atomic release.manifest release.reading "
    "release.writing": "release mechanisms",
}
MODULES = {old: homes.split() for names, homes in _HOMES.items() for old in names.split()}
_RENAMED = {
    "Manifest": "MatrixMeasurement",
    "Problem": "NoisyMoments",
    "adopt": "from_masked_table",
    "survey": "infer_variables",
}


def _find(packages: Sequence[str], old: str) -> Any:
    name = _RENAMED.get(old, old)
    for package in (import_module(f"maskedglm.{home}") for home in packages if name[:2] != "__"):
        for module in walk_packages(package.__path__, f"{package.__name__}."):
            if name in (contents := vars(import_module(module.name))):
                return contents[name]
    raise AttributeError(f"maskedglm no longer has {old!r}")


class _OldModules(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: Any = None
    ) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        is_old = package == "maskedglm" and name in MODULES
        return ModuleSpec(fullname, self, is_package="." not in name) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, MODULES[module.__name__.partition(".")[2]])


def keep_old_imports() -> None:
    """Answer for the old paths, where nothing else does."""
    sys.meta_path.append(_OldModules())
