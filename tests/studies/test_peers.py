"""What the comparison with other libraries rests on. The peers themselves run outside CI."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.peers import runs
from benchmarks.peers.binning import BinnedTable, pairs
from benchmarks.peers.scores import accuracy
from benchmarks.peers.summary import summary
from benchmarks.real_data import SHIPPED
from benchmarks.workloads import Workload, load


def test_binning_keeps_levels_and_gaps_and_gives_the_middle_of_each_bin():
    raw = pd.DataFrame(
        {
            "level": pd.Categorical(["b", None, "a", "b"]),
            "whole": [1, 2, 3, 4],
            "real": [-7.5, 4.9, np.nan, 12.0],
            "scale": [1, 9, 9, 1],
        }
    )
    workload = Workload(
        "", raw, {"whole": (1, 4), "real": (0, 10), "scale": (1, 9)}, ["level ~ whole + real"]
    )
    table = BinnedTable(workload, bins=2)
    assert table.domain == {"level": 3, "whole": 2, "real": 3, "scale": 2}
    expected = raw.assign(whole=[1.5, 1.5, 3.5, 3.5], real=[2.5, 2.5, np.nan, 7.5])
    pd.testing.assert_frame_equal(table.decode(table.codes), expected)
    assert pairs(workload) == [("level", "real"), ("level", "whole"), ("real", "whole"), ("scale",)]


def test_scores_match_slopes_by_name():
    reference = load(SHIPPED, "nhanes_2017_2018").fits[0]
    slopes, intervals = reference.mle.params[::-1], reference.mle.conf_int()[::-1]
    assert accuracy(reference, slopes, intervals) == pytest.approx((0, 1, 1))
    assert accuracy(reference, 1.5 * slopes, 2 * intervals + 100) == pytest.approx((0.5, 0, 2))


def test_a_rerun_adds_only_the_missing_runs(tmp_path):
    for most_runs in (1, 2, 2):
        runs.measure(SHIPPED, tmp_path, ["matrix"], most_runs)
    rows = pd.read_csv(tmp_path / "peers_matrix.csv")
    assert len(rows) == len(rows.drop_duplicates(["epsilon", "seed", "estimator"])) == 3 * 2 * 2
    errors = rows[rows.epsilon == 5].groupby("estimator").error.median()
    assert (
        f"| nhanes_2017_2018 | 5 | {errors.matrix_cls:.3f} | {errors.matrix_maxent:.3f} |"
        in summary(tmp_path)
    )
