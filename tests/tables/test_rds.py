"""Files that R itself wrote."""

import subprocess

import pytest

import maskedglm as mg
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import ColumnMetadata
from tests.support import refused
from tests.tables.formats import means

pytestmark = pytest.mark.r

# The classes are built by hand, so that R needs no package.
SCRIPT = r"""
d <- data.frame(row = 1:90, flag = c(TRUE, FALSE, NA), count = c(1L, NA, 100000L),
  text = c("b", "a", NA))
bytes <- as.raw(c(20, rep(0, 7), 40, rep(0, 7), rep(0, 7), 128))
d$big <- structure(rep(readBin(bytes, "double", 3, endian = "little"), 30), class = "integer64")
d$with_na <- addNA(factor(rep(c("b", "a", NA), 30), c("b", "a")))
d$grade <- ordered(rep(c("low", "mid", "high"), 30), c("low", "mid", "high"))
d$numbered <- factor(rep(3:1, 30))
d$scaled <- scale(1:90, center = FALSE, scale = 2)
d$sorted <- sort(as.double(90:1))
d$days <- as.difftime(rep(1:3, 30), units = "days")
d$answer <- structure(rep(c(1, 2, 9), 30), labels = c(Refused = 9, Yes = 1, No = 2),
  label = "Ever smoked", class = c("haven_labelled", "vctrs_vctr", "double"))
d$spss <- structure(rep(c(1, 2, 9), 30), labels = c(Yes = 1, No = 2), na_range = c(8, Inf),
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
d$place <- rep(c(iconv("caf\u00e9", "UTF-8", "latin1"), "caf\u00e9", "bar"), 30)
d$date <- structure(rep(c(1, Inf, NA), 30), class = "Date")
d$time <- as.POSIXlt(rep("2020-01-01", 90), tz = "UTC")
d$nested <- as.list(1:90)
d$wide <- matrix(1, 90, 2)
d$frame <- data.frame(a = 1:90)
Period <- setClass("Period", contains = "numeric", representation(day = "numeric"))
d$period <- Period(double(90), day = as.double(1:90))
saveRDS(d, "gzip.rds")
saveRDS(d, "xz.rds", compress = "xz")
saveRDS(d, "old.rds", compress = FALSE, version = 2)
saveRDS(data.frame(x = 1:5, x = 6:10, y = 2:6, check.names = FALSE), "twice.rds")
saveRDS(list(x = 1:5), "list.rds")
saveRDS(structure(list(x = 1:2e9), class = "data.frame"), "endless.rds")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rds")
    (folder / "write.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "write.R"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", ["gzip.rds", "xz.rds", "old.rds"])
@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("row", {"n": 90, "row": 45.5}),
        ("flag", {"n": 60, "flag[T.True]": 0.5}),
        ("count", {"n": 60, "count": 50000.5}),
        ("text", {"n": 60, "text[T.b]": 0.5}),
        ("big", {"n": 60, "big": 30}),
        ("with_na", {"n": 60, "with_na[T.a]": 0.5}),
        ("grade", {"n": 90, "grade[T.mid]": 1 / 3, "grade[T.high]": 1 / 3}),
        ("numbered", {"n": 90, "numbered[T.2]": 1 / 3, "numbered[T.3]": 1 / 3}),
        ("scaled", {"n": 90, "scaled": 22.75}),
        ("sorted", {"n": 90, "sorted": 45.5}),
        ("days", {"n": 90, "days": 2}),
        ("answer", {"n": 90, "answer[T.No]": 1 / 3, "answer[T.Refused]": 1 / 3}),
        ("spss", {"n": 60, "spss[T.No]": 0.5}),
        ("place", {"n": 90, "place[T.café]": 2 / 3}),
    ],
)
def test_each_kind_of_column(folder, name, column, expected):
    assert means(folder / name, [column]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        ("date", "Date"),
        ("time", "POSIXlt"),
        ("nested", "list"),
        ("wide", "matrix"),
        ("frame", "data.frame"),
        ("period", "Period"),
    ],
)
def test_a_column_of_another_class_is_refused(folder, column, kind):
    with refused(f"'{column}' is of class {kind},"):
        means(folder / "gzip.rds", [column], bounds={column: (0, 9)})


def test_declarations_and_metadata(folder):
    table = mg.open_table(folder / "gzip.rds")
    assert means(as_table(table, "1e+05"), ["count"]) == pytest.approx({"n": 30, "count": 1})
    assert (
        means(as_table(table, 9), ["answer"])["n"]
        == means(as_table(table, "Refused"), ["answer"])["n"]
        == 60
    )
    assert table.column_metadata("answer") == ColumnMetadata(
        "number", "Ever smoked", {1: "Yes", 2: "No", 9: "Refused"}
    )
    release = mg.mask(table, ["grade"], levels={"grade": ["low", "mid", "high"]}, sigma=0)
    assert release.measurement.schema.variables["grade"].ordered


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("twice.rds", "2 columns are named 'x'"),
        ("list.rds", "not include a data frame"),
        ("endless.rds", "expands to"),
    ],
)
def test_a_file_that_is_no_table_is_refused(folder, name, message):
    with refused(message):
        means(folder / name)
