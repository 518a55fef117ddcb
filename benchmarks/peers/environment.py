"""A virtual environment for the peers, since dpmm pins libraries older than maskedglm allows."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
# dpmm brings numpy 1.26.4, pandas 2.1.0 and scikit-learn 1.5.0. statsmodels excludes that pandas
# and diffprivlib that numpy, but what we use of them works, so they go in afterwards, unchecked.
INSTALLS = (
    ("dpmm==0.1.9", "scipy==1.17.1", "patsy", "packaging"),
    ("--no-deps", "statsmodels==0.14.5", "diffprivlib==0.6.6"),
)


def prepare(folder: Path) -> Path:
    """The environment's Python, after making it if need be."""
    python, finished = folder.absolute() / "bin" / "python", folder / "installed.txt"
    if finished.exists() and finished.read_text() == repr(INSTALLS):
        return python
    if not python.exists():
        if sys.version_info[:2] != (3, 11):
            sys.exit(
                f"dpmm needs Python 3.11. Run `python3.11 -m venv {folder}`, then this command "
                "again."
            )
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    for arguments in INSTALLS:
        subprocess.run([python, "-m", "pip", "install", "--quiet", *arguments], check=True)
    finished.write_text(repr(INSTALLS))
    return python


def run_module(python: Path, module: str, *arguments: object) -> None:
    """On one thread. dpmm walks over sets of names, so its results depend on the hash seed too."""
    fixed = {
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "PYTHONHASHSEED": "0",
        "PYTHONPATH": str(ROOT),
    }
    subprocess.run([python, "-m", module, *map(str, arguments)], env=os.environ | fixed, check=True)
