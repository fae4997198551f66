"""Progress, warnings and errors for the person at the terminal.

All of these go to standard error. Standard output is kept for results, so that a program can read those.
"""

from __future__ import annotations

import io
import logging
import os
import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from surveyblend.errors import Finding, printable
from surveyblend.grouped_findings import by_cause

if TYPE_CHECKING:
    from surveyblend.cli.drawing import ProgressBar

_DEFAULT_WIDTH = 80
_NARROWEST_WIDTH = 20


class _TerminalHandler(logging.Handler):
    """Shows the package's log, from the level INFO up.

    A record of any level may carry `progress`: an activity, the steps done, and the steps in all. On a terminal, such
    a record moves a progress bar and is not printed.
    """

    def __init__(self) -> None:
        super().__init__()
        self._bar: ProgressBar | None = None

    def emit(self, record: logging.LogRecord) -> None:
        progress = getattr(record, "progress", None)
        if progress and sys.stderr.isatty():
            self._show_progress(*progress)
        elif record.levelno >= logging.WARNING:
            say(f"warning: {record.getMessage()}")
        elif record.levelno >= logging.INFO:
            say(record.getMessage())

    def _show_progress(self, activity: str, done: int, total: int) -> None:
        from surveyblend.cli.drawing import ProgressBar

        if self._bar is None:
            self._bar = ProgressBar()
        self._bar.show(activity, done, total)


def set_up() -> None:
    """Make both output streams safe for any label, and send the package's log to standard error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")

    # Prefect's own log still goes to its server. Here it would print a traceback for every retry.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")

    log = logging.getLogger("surveyblend")
    log.handlers = [_TerminalHandler()]
    log.propagate = False
    log.setLevel(logging.DEBUG)  # most records of progress have this level


def say(message: str) -> None:
    """Print a message. On a terminal its lines break between words, so a path stays whole."""
    text = printable(message)
    if sys.stderr.isatty():
        wrapper = textwrap.TextWrapper(
            width=_terminal_width(), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        text = "\n".join(wrapper.fill(line) for line in text.split("\n"))
    print(text, file=sys.stderr, flush=True)


def tell(findings: Iterable[Finding], merge: bool = True) -> None:
    """Print findings, the most serious first. With `merge`, many that have one cause are shown as one."""
    for finding in by_cause(findings, merge):
        say(f"{finding.severity}: {finding}")


def _terminal_width() -> int:
    try:
        columns = os.get_terminal_size(sys.stderr.fileno()).columns
    except (OSError, ValueError):
        return _DEFAULT_WIDTH
    return max(columns or _DEFAULT_WIDTH, _NARROWEST_WIDTH)
