"""Keep the module paths of version 0.1 importable, for programs and for the fits that it pickled."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and the modules that hold its contents now.
MODULES = {
    "cli.commands": ["cli.releases", "cli.fitting", "cli.studies", "cli.demo"],
    "estimators.problem": ["estimators.noisy_moments", "estimators.estimate", "moments"],
    "expressions.variables": ["schema.variables"],
    "models.forest": ["reporting.forest"],
    "models.report": ["reporting.report"],
    "r.objects": ["r.frames", "r.releases", "r.fits", "r.states"],
    "release.accountants": ["mechanisms.matrix.accountants", "mechanisms.guarantee"],
    "release.adoption": ["release.masked_table"],
    "release.atomic": ["release.files.atomic"],
    "release.declarations": ["schema.declarations"],
    "release.description": ["mechanisms.description"],
    "release.manifest": ["release.files.manifest", "mechanisms.matrix.measurement"],
    "release.reading": ["release.files.reading"],
    "release.rows": ["mechanisms.matrix.rows"],
    "release.sampler": ["mechanisms.matrix.sampler", "mechanisms.randomness"],
    "release.schema": ["schema.schema"],
    "release.survey": ["schema.inference"],
    "release.tally": ["schema.tally"],
    "release.writing": ["release.files.writing"],
    "study.plots": ["reporting.plan_plot"],
}
RENAMED = {
    "Manifest": "MatrixMeasurement",
    "Problem": "NoisyMoments",
    "adopt": "from_masked_table",
    "survey": "infer_variables",
}


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == "maskedglm" and name in MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(f"maskedglm.{home}") for home in MODULES[module.__name__.partition(".")[2]]]
        contents = {name: value for home in reversed(homes) for name, value in vars(home).items() if name[:2] != "__"}
        renamed = {old: contents[new] for old, new in RENAMED.items() if new in contents}
        if len(homes) == 1 and not renamed:
            sys.modules[module.__name__] = homes[0]
        vars(module).update(contents | renamed)


def keep_old_imports() -> None:
    sys.meta_path.append(_OldModules())
