"""Commands for writing a study: init, check and preview."""

from __future__ import annotations

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.terminal import Format, FormatOption, StudyArgument, TableName, TableOption
from surveyblend.errors import Finding, InputError, SurveyblendWarning, collecting, counted
from surveyblend.grouped_findings import by_cause
from surveyblend.locations import is_address

_MOST_LINES, _MOST_NOTES = 30, 4


def init(
    a: Annotated[str, typer.Argument(metavar="A", help="The probability sample.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The nonprobability sample.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the draft here, not to standard output.")
    ] = None,
    outcome: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column of either file to estimate; may be repeated.")
    ] = None,
) -> None:
    """Draft a study file from two data files."""
    from surveyblend.inputs.drafting.draft import draft_study
    from surveyblend.inputs.readers.formats import read_table
    from surveyblend.inputs.readers.sources import find_source
    from surveyblend.inputs.readers.table import Wanted
    from surveyblend.inputs.study.keys import Sample

    if out and out.exists():
        raise InputError(f"{out} exists. Choose another name, so that nothing is overwritten.")
    tables = [read_table(find_source(Path(), path), Sample(), Wanted(everything=True)) for path in (a, b)]
    folder = out.absolute().parent if out else Path.cwd()
    paths = [_seen_from(folder, path) for path in (a, b)]
    draft = draft_study(tables, paths, outcome or [])
    if out is None:
        print(draft, end="")
        return
    folder.mkdir(parents=True, exist_ok=True)
    out.write_text(draft, encoding="utf-8")
    terminal.say(f"Wrote {out}. Check its GUESS and TODO lines, then run `surveyblend check` on it.")


def _seen_from(folder: Path, path: str) -> str:
    if is_address(path):
        return path
    with suppress(ValueError):  # on Windows, another drive
        return Path(path if Path(path).is_absolute() else os.path.relpath(path, folder)).as_posix()
    return Path(path).absolute().as_posix()


def check(
    study: StudyArgument,
    everything: Annotated[bool, typer.Option("--all", help="Every level and every message, however many.")] = False,
) -> None:
    """Validate and harmonise, and list every problem at once."""
    from surveyblend import pipeline
    from surveyblend.inputs.readers.sources import read_sources
    from surveyblend.inputs.samples import read_samples
    from surveyblend.inputs.study.loading import load_study
    from surveyblend.inputs.variables.side_by_side import side_by_side
    from surveyblend.validation import inspect

    file = load_study(study)
    samples = read_samples(file.study, read_sources(file.study, file.folder), {})
    terminal.print_rows(*side_by_side(samples, None if everything else _MOST_LINES))

    from surveyblend.expectations.suites import judge_with_expectations

    validated = inspect(samples, judge_with_expectations)
    findings = list(validated.findings)
    with collecting(findings):
        findings += pipeline.dry_run(validated)
    notes = [each for each in by_cause(findings) if each.severity == "note"]
    if not everything and len(notes) > _MOST_NOTES:
        findings = [each for each in findings if each.severity != "note"]
        findings.append(Finding("note", "`surveyblend check --all` also tells how each column was read."))
    terminal.tell(findings, merge=not everything)
    if any(each.severity == "error" for each in findings):
        raise typer.Exit(2)
    if undecided := (file.text or "").count("# TODO:"):
        terminal.say(f"warning: the draft still has {counted(undecided, 'TODO line')}. Decide each, then delete it.")
    terminal.say(f"No errors: {len(validated.verdicts)} expectations checked. The study is ready to run.")


def preview(study: StudyArgument, table: TableOption = TableName.headline, form: FormatOption = Format.table) -> None:
    """Print the same numbers as run, with no Prefect and no archive."""
    from surveyblend.api import estimate
    from surveyblend.inputs.readers.sources import NEWEST

    with warnings.catch_warnings(action="ignore", category=SurveyblendWarning):
        results = estimate(study)
    findings = [Finding(*row) for row in results.findings.itertuples(index=False)]
    terminal.tell(each for each in findings if each.severity == "warning" or NEWEST in each.message)
    terminal.print_table(getattr(results, table), form)


def backtest(
    study: StudyArgument,
    rows: Annotated[
        int | None, typer.Option(min=20, help="Of Sample A in each estimate.  [default: a third, up to 1,000]")
    ] = None,
    splits: Annotated[int, typer.Option(min=2, max=10_000, help="Random splits of Sample A.")] = 20,
    seed: Annotated[int, typer.Option(min=0, max=2**40)] = 1,
    form: FormatOption = Format.table,
) -> None:
    """Test each estimator against a part of Sample A that it did not see."""
    import pandas as pd

    from surveyblend import backtest as splitting
    from surveyblend import pipeline
    from surveyblend.inputs.readers.sources import read_sources
    from surveyblend.inputs.study.loading import load_study
    from surveyblend.outputs.tables.backtest import backtest_table

    file = load_study(study)
    validated = pipeline.validate(file.study, read_sources(file.study, file.folder))
    harmonised = pipeline.harmonise(validated)
    terminal.tell(each for each in harmonised.findings if each.severity == "warning")
    splitter = splitting.Splitter.of(validated.samples, harmonised.analysis.design.weights, rows)
    terminal.say(f"Estimating from {counted(splits, 'random part')} of Sample A")
    table = backtest_table(pd.concat(splitting.backtest(harmonised, splitter, splits, seed)), splitting.ESTIMATORS)
    if form != Format.table:
        terminal.print_table(table, form)
        return
    terminal.print_rows(
        ["outcome", "estimator", "cells", "true / claimed variance", "efficiency against A alone"],
        (
            [
                outcome,
                name,
                f"{cells:,}",
                *("" if pd.isna(x) else f"{x:.2f} ± {se:.2f}" for x, se in (pair[:2], pair[2:])),
            ]
            for outcome, name, cells, *pair in table.itertuples(index=False)
        ),
    )
    terminal.say("Above 1, the first figure means intervals that are too narrow, and the second a gain from Sample B.")
    terminal.say('± is a rough standard error. "ladder" is the headline without inference.bias = "estimated".')
