"""Warnings and progress bars, and silencing both inside a search."""

import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from optfir.errors import DesignWarning

BAR_DELAY = 1.5  # seconds before a progress bar appears, so that quick work shows none

# Unlike the warnings filters, these are safe across threads.
_no_warnings = ContextVar("no_warnings", default=False)
_no_bars = ContextVar("no_bars", default=False)


@contextmanager
def silenced(bars: bool = True) -> Iterator[None]:
    """Hold back warnings, and progress `bars` too. A design's report keeps the text of its warnings."""
    tokens = _no_warnings.set(True), _no_bars.set(bars or _no_bars.get())
    try:
        yield
    finally:
        _no_warnings.reset(tokens[0])
        _no_bars.reset(tokens[1])


def warn(*messages: str) -> None:
    """Issue each message as a `DesignWarning` from the user's own line."""
    for message in () if _no_warnings.get() else messages:
        package, level, frame = str(Path(__file__).parents[1] / "_")[:-1], 1, inspect.currentframe()
        while frame and frame.f_code.co_filename.startswith(package):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, DesignWarning, stacklevel=level)


def progress_bar(description: str, unit: str, shown: bool, total: int | None = None) -> Any:
    """A tqdm bar that appears only on long work, and only in a terminal or a notebook."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not (shown and watched) or _no_bars.get()
    return tqdm(desc=description, unit=unit, total=total, delay=BAR_DELAY, leave=False, disable=hidden)
