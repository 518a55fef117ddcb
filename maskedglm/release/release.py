"""A masked table, with all that an analyst needs to know about it."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from maskedglm.errors import MaskedGLMError
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.release.description import Description, describe, heading
from maskedglm.release.files.reading import open_release
from maskedglm.release.files.writing import check_destination, write_release
from maskedglm.tables.opening import existing_file


class Release:
    """
    The result of `mask` or `read_release`. It holds no raw value, row label, seed or count of dropped rows.

    Rows are drawn or read only when something needs them, so a release may be larger than memory.
    """

    def __init__(self, measurement: MatrixMeasurement, rows: Rows | None, raw_path: Path | None = None) -> None:
        self.measurement, self.rows = measurement, rows
        self._raw_path = raw_path and raw_path.resolve()
        self._frame: pd.DataFrame | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_raw_path": None, "_frame": None}

    @property
    def data(self) -> pd.DataFrame:
        """The masked rows, in memory. Each is a blend of all people; only all together mean anything."""
        if self.rows is None:
            raise MaskedGLMError("This release holds moments only. For rows, ask for it as .csv or .parquet.")
        if self._frame is None:
            values = self.rows.array().T
            values.flags.writeable = False
            self._frame = pd.DataFrame(values, columns=self.columns, copy=False)
        return self._frame.copy(deep=False)

    @property
    def manifest(self) -> MatrixMeasurement:
        """Another name for `measurement`."""
        return self.measurement

    @property
    def has_rows(self) -> bool:
        return self.rows is not None

    @property
    def columns(self) -> list[str]:
        return list(self.measurement.schema.names)

    @property
    def nobs(self) -> int:
        return self.measurement.moments.nobs

    @property
    def sigma(self) -> pd.Series:
        """The SD of the noise, by column of `data`."""
        return pd.Series(self.measurement.noise.copy(), index=self.columns, name="sigma")

    @property
    def epsilon(self) -> float | None:
        """None if no guarantee is claimed."""
        return self.measurement.guarantee.epsilon

    @property
    def delta(self) -> float | None:
        return self.measurement.guarantee.delta

    @property
    def accountant(self) -> str | None:
        return self.measurement.guarantee.accountant

    @property
    def tight_epsilon(self) -> float | None:
        """The ε that the tight accountant gives this noise."""
        return self.measurement.guarantee.tight_epsilon

    @property
    def seeded(self) -> bool:
        return self.measurement.guarantee.seeded

    def describe(self) -> Description:
        """Means, shares, SDs and correlations of the raw table, corrected for the noise."""
        return describe(self.measurement)

    def moments_only(self) -> "Release":
        """The same release without its rows, as a .json file holds it."""
        return Release(self.measurement, None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """
        Write the release, whole or not at all. An earlier release is replaced; any other file is not.

        The ending chooses the format: .csv (with NAME.csv.manifest.json beside it), .parquet, or .json
        for the moments alone.
        """
        destination = Path(path).expanduser()
        check_destination(destination, self._raw_path)
        write_release(destination, self.measurement, self.rows)

    def __repr__(self) -> str:
        return heading(self.measurement)


def read_release(path: str | os.PathLike[str]) -> Release:
    """Open a .csv, .parquet or .json release. One pass checks its rows against its manifest."""
    return Release(*open_release(existing_file(path)))
