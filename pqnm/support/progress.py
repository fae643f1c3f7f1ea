"""A progress bar whose total is known from the start."""

import sys
from contextlib import AbstractContextManager
from typing import Any, TextIO

DELAY = 2  # seconds before a bar appears unasked


class Progress(AbstractContextManager["Progress"]):
    """`wanted` is the option `progress`. With no total, the bar only counts."""

    def __init__(self, total: int | None, wanted: bool | None, unit: str) -> None:
        if wanted is None:
            self.shown = bool(screen()) and not _a_bar_is_open()
        else:
            self.shown = bool(wanted)
        self._bar = None
        if self.shown:
            from tqdm import tqdm

            file = screen() or sys.stderr
            leave = bool(wanted or _kernel())
            delay = 0 if wanted else DELAY
            self._bar = tqdm(
                total=total, unit=unit, file=file, leave=leave, delay=delay, miniters=0
            )

    def advance(self, count: int) -> None:
        if self._bar is not None:
            self._bar.update(count)

    def tick(self) -> None:
        """Keep its clock going through long work."""
        self.advance(0)

    def reach(self, count: int) -> None:
        """Go on to this count. The last step is left for `finish`, since more work may follow."""
        bar = self._bar
        if bar is None:
            return
        if bar.total:
            count = min(count, bar.total - 1)
        bar.update(max(count - bar.n, 0))

    def finish(self) -> None:
        bar = self._bar
        if bar is not None and bar.total:
            bar.update(bar.total - bar.n)

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _a_bar_is_open() -> bool:
    """Ours or the user's. One inside it would break its line."""
    return "tqdm" in sys.modules and bool(sys.modules["tqdm"].tqdm._instances)


def screen() -> TextIO | None:
    """Where a person would see a message: a terminal, or a live notebook, which paints stderr pink.

    Programs that run notebooks, such as papermill and nbval, allow no input.
    """
    kernel = _kernel()
    if kernel:
        is_live = kernel.get_parent().get("content", {}).get("allow_stdin")
        return sys.stdout if is_live else None
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    return sys.stderr if is_terminal else None


def _kernel() -> Any:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)
