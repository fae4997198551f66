"""The command line: the list of commands, and what becomes of their errors.

Each command is a function, whose docstring and annotations are its help. It imports what it needs when it runs, so that
`--help` is quick.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from surveyblend.cli import audits, erasing, experiments, production, releasing, studies, terminal
from surveyblend.errors import InputError, SurveyblendError

# In the order in which `--help` lists them.
_COMMANDS = (
    production.demo,
    studies.init,
    studies.check,
    studies.preview,
    studies.backtest,
    production.run,
    production.rerun,
    production.serve,
    audits.runs,
    audits.show,
    audits.diff,
    audits.explain,
    releasing.verify,
    releasing.publish,
    releasing.export,
    erasing.erase,
    experiments.simulate,
    experiments.plan,
)
_EXIT_FAILURE = 1
_EXIT_WRONG_INPUT = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in _COMMANDS:
    app.command()(command)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        import surveyblend

        print(surveyblend.__version__)
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Doubly robust domain estimates from a probability and a nonprobability sample."""


def main() -> None:
    """Run the command that was typed. Exit with 0 when done, 1 after a failure, and 2 for wrong usage or input."""
    # Most objects here are imported code and live to the end, so collecting garbage often, or at exit, only costs time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

    terminal.set_up()
    try:
        app(prog_name="surveyblend")
    except InputError as error:
        terminal.tell(error.problems)
        sys.exit(_EXIT_WRONG_INPUT)
    except (SurveyblendError, OSError, MemoryError) as error:
        terminal.say(f"error: {str(error) or 'out of memory'}")  # a MemoryError has no message
        sys.exit(_EXIT_FAILURE)
    except Exception as error:
        if os.environ.get("SURVEYBLEND_DEBUG"):
            raise
        terminal.say(
            f"error: unexpected {type(error).__name__}. Set SURVEYBLEND_DEBUG=1 for details, which may hold data."
        )
        sys.exit(_EXIT_FAILURE)
