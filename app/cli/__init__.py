"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from surveyblend.cli import audits, erasing, experiments, production, releasing, studies, terminal
from surveyblend.errors import InputError, SurveyblendError

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    *(
        production.demo,
        studies.init,
        studies.check,
        studies.preview,
        studies.backtest,
        production.run,
        production.rerun,
        production.serve,
    ),
    *(audits.runs, audits.show, audits.diff, audits.explain),
    *(releasing.verify, releasing.publish, releasing.export, erasing.erase),
    *(experiments.simulate, experiments.plan),
):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        import surveyblend

        print(surveyblend.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Doubly robust domain estimates from a probability and a nonprobability sample."""


def main() -> None:
    """Exits with 0 when done, 1 after a failure, and 2 for wrong usage or input."""
    # Most objects here are imported code and live to the end, so frequent collection only costs time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    terminal.set_up()
    try:
        app(prog_name="surveyblend")
    except InputError as error:
        terminal.tell(error.problems)
        sys.exit(2)
    except (SurveyblendError, OSError, MemoryError) as error:
        terminal.say(f"error: {str(error) or 'out of memory'}")
        sys.exit(1)
    except Exception as error:
        if os.environ.get("SURVEYBLEND_DEBUG"):
            raise
        terminal.say(
            f"error: unexpected {type(error).__name__}. Set SURVEYBLEND_DEBUG=1 for details, which may hold data."
        )
        sys.exit(1)
