"""An order of levels is kept only where someone chose it."""

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import maskedglm as mg
from maskedglm.tables.opening import as_table
from tests.support import refused
from tests.tables.formats import SOURCES, means, repeated, source

TABLE = repeated(120, SICK=["Yes", "No", "No"], ARM=["c", "a", "b", "b"])
EXPECTED = {"n": 120, "SICK[T.Yes]": 1 / 3, "ARM[T.b]": 0.5, "ARM[T.c]": 0.25}
CHOSEN = ["c", "unused", "a", "b"]


def dictionaries(table):
    return pa.table({name: pa.array(table[name].tolist()).dictionary_encode() for name in table})


def saved(write, folder):
    write(path := folder / "table.parquet")
    return path


def by_appearance(part):
    return part.apply(lambda column: pd.Categorical(column, column.unique()))


def unknown_categories(table, _):
    frame = dd.from_pandas(table, npartitions=3)
    return frame.map_partitions(by_appearance, meta=frame.astype("category")._meta)


PACKED = {
    "arrow": lambda table, _: dictionaries(table),
    "arrow file": lambda table, folder: saved(
        lambda path: pq.write_table(dictionaries(table), path), folder
    ),
    "ArrowDtype": lambda table, _: dictionaries(table).to_pandas(types_mapper=pd.ArrowDtype),
    "ArrowDtype file": lambda table, folder: saved(
        PACKED["ArrowDtype"](table, folder).to_parquet, folder
    ),
    "polars": lambda table, _: pl.from_pandas(table).cast(pl.Categorical),
    "polars file": lambda table, folder: saved(
        PACKED["polars"](table, folder).write_parquet, folder
    ),
    "dask": unknown_categories,
}


def shuffles():
    return [
        TABLE,
        TABLE.sort_values(["SICK", "ARM"], ignore_index=True),
        TABLE.sample(frac=1, random_state=0),
    ]


@pytest.mark.parametrize("kind", SOURCES)
def test_shuffling_plain_text_changes_nothing(tmp_path, kind):
    for table in shuffles():
        assert list(means(source(kind, table, tmp_path))) == list(EXPECTED)


@pytest.mark.parametrize("kind", PACKED)
def test_a_dictionary_is_read_as_plain_text(tmp_path, kind):
    for table in shuffles():
        found = means(PACKED[kind](table.reset_index(drop=True), tmp_path))
        assert (list(found), found) == (list(EXPECTED), pytest.approx(EXPECTED))


def test_numbers_are_levels_only_if_someone_made_them_so(tmp_path):
    table = repeated(90, x=[3, 1, 2])
    assert list(means(unknown_categories(table, tmp_path))) == ["n", "x[T.2]", "x[T.3]"]
    assert means(dictionaries(table)) == pytest.approx({"n": 90, "x": 2})


def test_equally_common_spellings_give_one_level_in_any_order(tmp_path):
    table = repeated(120, x=["male", "Male", "Female"])
    for rows in (table, table[::-1]):
        assert list(means(source(".csv", rows, tmp_path))) == ["n", "x[T.Male]"]


@pytest.mark.parametrize("kind", ["pandas", "dask", ".parquet"])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_categorical_keeps_its_order_and_its_flag(tmp_path, kind, ordered):
    data = source(kind, TABLE.astype({"ARM": pd.CategoricalDtype(CHOSEN, ordered)}), tmp_path)
    check_order(data, ordered)


@pytest.mark.parametrize("in_file", [False, True])
def test_a_polars_enum_keeps_its_order(tmp_path, in_file):
    frame = pl.from_pandas(TABLE).cast({"ARM": pl.Enum(CHOSEN)})
    check_order(saved(frame.write_parquet, tmp_path) if in_file else frame, True)


def check_order(data, ordered):
    for levels, expected in [(None, ("c", "a", "b")), ({"ARM": ["b", "a", "c"]}, ("b", "a", "c"))]:
        variable = mg.mask(data, ["ARM"], levels=levels, sigma=0).measurement.schema.variables[
            "ARM"
        ]
        assert (variable.levels, variable.ordered) == (expected, ordered)
    metadata = as_table(data).column_metadata("ARM")
    assert (metadata.stored_type, list(metadata.categories), metadata.ordered) == (
        "category",
        CHOSEN,
        ordered,
    )


def test_parts_that_rank_levels_differently_are_refused(tmp_path):
    parts = [
        pa.Table.from_pandas(TABLE.astype({"ARM": pd.CategoricalDtype(list(o), True)}))
        for o in ("abc", "cba")
    ]
    with pq.ParquetWriter(path := tmp_path / "table.parquet", parts[0].schema) as writer:
        for part in parts:
            writer.write_table(part)
    with refused("rank its levels in different ways"):
        means(path)
