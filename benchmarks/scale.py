"""Peak memory and time of `maskedglm mask` and `fit`. It needs Linux and 7 GB of disk."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.common import everything_on, mixed_table, peak_mb, report

# The kernel's own high-water mark. A child's ru_maxrss would start from its parent's.
MEASURED = (
    "from maskedglm.cli import main; assert main() == 0; print(open('/proc/self/status').read())"
)


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak megabytes, of one command."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", MEASURED, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - start, peak_mb(done.stdout)


def run(nobs: int, suffix: str, folder: Path) -> list[tuple[str, int, str, float, float]]:
    """Ten columns: the outcome, eight numbers and a text factor."""
    raw, release = folder / f"raw{suffix}", folder / f"release{suffix}"
    part = mixed_table(min(nobs, 1_000_000), 8, [2]).round(4).astype({"f0": str})
    table = pa.Table.from_pandas(part, preserve_index=False)
    writer_class = pyarrow.csv.CSVWriter if suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with writer_class(str(raw), table.schema) as writer:
        for _ in range(nobs // len(part)):
            writer.write_table(table)
    bounds = ",".join(f"x{k}=-5:15" for k in range(8))
    declared = ["--bounds", bounds, "--levels", "y=0,1", "--levels", "f0=a,b", "--epsilon", 1]
    gaussian = measure(
        "mask", raw, "-o", folder / "sums.json", "--mechanism", "gaussian", *declared
    )
    matrix = measure("mask", raw, "-o", release, "--bounds", bounds, "--epsilon", 1)
    return [
        (suffix, nobs, "mask, gaussian", *gaussian),
        (suffix, nobs, "mask", *matrix),
        (suffix, nobs, "fit", *measure("fit", everything_on(part), release)),
    ]


def main() -> None:
    rows = []
    for suffix in (".csv", ".parquet"):
        for nobs in (2_000_000, 20_000_000):
            with tempfile.TemporaryDirectory() as folder:
                rows += run(nobs, suffix, Path(folder))
    report(pd.DataFrame(rows, columns=["format", "nobs", "command", "seconds", "peak_mb"]), "scale")


if __name__ == "__main__":
    main()
