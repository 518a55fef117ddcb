import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import maskedglm as mg

ROOT = Path(mg.__file__).parent
# A package may import those after it, and the modules that stand beside them.
LAYERS = [
    "__main__",
    "cli",
    "r",
    "study",
    "holder",
    "models",
    "reporting",
    "release",
    "mechanisms",
    "estimators",
    "schema",
]
LAYERS += ["expressions", "tables", "datasets"]
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imports(source):
    """Every module that is imported anywhere, in a function or only for types too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (
                name if (name := f"{node.module}.{alias.name}") in MODULES else node.module for alias in node.names
            )


# The root only forwards public names, each on first use.
GRAPH = {name: set(imports(path.read_text())) - {"maskedglm"} for name, path in MODULES.items() if name != "maskedglm"}


def depth(module):
    package = module.split(".")[1]
    assert package in LAYERS or (ROOT / f"{package}.py").exists(), f"give {package} its place in LAYERS"
    return LAYERS.index(package) if package in LAYERS else len(LAYERS)


def test_lazy_and_type_only_imports_are_seen():
    source = "if TYPE_CHECKING:\n    import a\ndef f():\n    from maskedglm.r import wire"
    assert set(imports(source)) == {"a", "maskedglm.r.wire"}


def test_dependencies_point_down():
    assert not [(name, used) for name in GRAPH for used in GRAPH[name] & MODULES.keys() if depth(used) < depth(name)]
    libraries = {
        used.split(".")[0] for name in GRAPH if name.startswith("maskedglm.estimators") for used in GRAPH[name]
    }
    assert not libraries & {"pandas", "statsmodels"}


def test_there_is_no_import_circle():
    assert GRAPH.keys() <= set(graphlib.TopologicalSorter(GRAPH).static_order())


def test_every_public_name_loads_and_is_documented():
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    for name in mg.__all__:
        assert getattr(mg, name).__doc__, name
        assert name in reference


def test_the_package_works_without_its_extras(tmp_path):
    program = """
import sys
sys.modules.update(dict.fromkeys(["rpy2", "dask", "pyreadstat", "python_calamine", "rdata"]))
import maskedglm as mg
raw = mg.datasets.nhanes()
release = mg.mask(raw, ["hypertension", "age"], bounds={"age": (18, 80)}, epsilon=5)
print(mg.logit("hypertension ~ age", release).fit().summary())
attempts = [mg.r.attach, lambda: mg.compare("hypertension ~ age", raw, release, engine="r")]
for attempt in attempts + [lambda name=name: mg.open_table(name) for name in sys.argv[1:]]:
    try:
        attempt()
    except mg.MaskedGLMError as error:
        print(error)
"""
    files = [tmp_path / name for name in ("a.xlsx", "a.sav", "a.rds")]
    for path in files:
        path.touch()
    output = subprocess.run([sys.executable, "-c", program, *files], capture_output=True, text=True, check=True).stdout
    assert "Masked Logit" in output
    assert output.count("apt-get install r-base-dev") == 2
    for extra in ("r", "excel", "labelled", "rds"):
        assert f'pip install ".[{extra}]"' in output
