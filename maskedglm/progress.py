"""A progress bar that shows only on a terminal."""

from typing import Any

from tqdm import tqdm


def progress_bar(label: str, total: int | None, unit: str = " rows", delay: float = 0.1) -> Any:
    """It appears once the work has taken `delay` seconds."""
    scaled = total is None or total >= 1000
    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=scaled,
        leave=False,
        disable=None,
        delay=delay,
    )
