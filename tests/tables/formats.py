"""Write one table in every format."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import rdata

import maskedglm as mg


def means(data, columns=None, **options):
    """The exact mean of each released column, and the number of complete rows as "n"."""
    release = mg.mask(data, columns, sigma=0, **options)
    return {"n": release.nobs, **release.describe().mean.to_dict()}


def _write_rds(table, path):
    rdata.write_rds(
        path, table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), object))
    )


WRITERS = {
    **dict.fromkeys(
        [".csv", ".csv.gz", ".csv.zip", ".csv.bz2", ".csv.xz"],
        lambda table, path: table.to_csv(path, index=False),
    ),
    ".tsv": lambda table, path: table.to_csv(path, index=False, sep="\t"),
    ".parquet": lambda table, path: table.to_parquet(path, row_group_size=50),
    ".xlsx": lambda table, path: table.to_excel(path, index=False),
    ".dta": pyreadstat.write_dta,
    ".sav": pyreadstat.write_sav,
    ".zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    ".por": pyreadstat.write_por,
    ".xpt": pyreadstat.write_xport,
    ".rds": _write_rds,
}
FRAMES = {
    "pandas": lambda table: table,
    "dask": lambda table: dd.from_pandas(table.reset_index(drop=True), npartitions=3),
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
}
SOURCES = [*WRITERS, *FRAMES]


def source(kind, table, folder):
    if kind in FRAMES:
        return FRAMES[kind](table)
    WRITERS[kind](table.reset_index(drop=True), path := folder / f"table{kind}")
    return path


def text_file(folder, content, name="table.csv"):
    (path := folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def repeated(rows, **columns):
    return pd.DataFrame(
        {name: np.resize(np.array(values), rows) for name, values in columns.items()}
    )
