"""A progress bar with the time left, which writes sparingly to a log."""

import sys

from tqdm import tqdm


def progress_bar(title: str, unit: str, total: int | None, done: int, shown: bool = True) -> tqdm:
    return tqdm(
        desc=title,
        unit=unit,
        total=total,
        initial=done,
        mininterval=0.2 if sys.stderr.isatty() else 15,
        maxinterval=60,
        disable=not shown or (total is not None and total < 2),
        delay=0 if total else 5,
    )
