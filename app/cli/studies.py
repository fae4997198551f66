"""Commands for writing a study and trying it out: init, check, preview and backtest. None needs Prefect.

Sample A is the probability sample, and Sample B the nonprobability sample. A finding is an error, a warning or a note
about the study or its data.
"""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveyblend.cli import terminal
from surveyblend.cli.options import DEFAULT_TABLE, Format, FormatOption, SeedOption, StudyArgument, TableOption
from surveyblend.cli.tables import print_rows, print_table
from surveyblend.errors import Finding, InputError, collecting, counted, first_few
from surveyblend.grouped_findings import by_cause
from surveyblend.locations import is_address

if TYPE_CHECKING:
    import pandas as pd

# Without --all, `check` prints no more than this.
_MOST_SIDE_BY_SIDE_LINES = 30
_MOST_NOTES = 4


def init(
    a: Annotated[str, typer.Argument(metavar="A", help="The probability sample.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The nonprobability sample.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the draft here, not to standard output.")
    ] = None,
    outcome: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A column to estimate, or two as IN_A=IN_B; may be repeated."),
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
    study_folder = out.absolute().parent if out else Path.cwd()
    paths_in_study = [_path_as_written_in(study_folder, path) for path in (a, b)]
    draft = draft_study(tables, paths_in_study, outcome or [])

    if out is None:
        print(draft, end="")
        return
    study_folder.mkdir(parents=True, exist_ok=True)
    out.write_text(draft, encoding="utf-8")
    terminal.say(f"Wrote {out}. Check each GUESS, settle each TODO, then run `surveyblend check` on it.")


def _path_as_written_in(study_folder: Path, path: str) -> str:
    """Return a data file's path for the study file, in which a relative path starts from the study's folder."""
    if is_address(path):
        return path
    if Path(path).is_absolute():
        return Path(path).as_posix()
    try:
        return Path(os.path.relpath(path, study_folder)).as_posix()
    except ValueError:  # on Windows, the file is on another drive
        return Path(path).absolute().as_posix()


def check(
    study: StudyArgument,
    everything: Annotated[bool, typer.Option("--all", help="Every level and every message, however many.")] = False,
) -> None:
    """Validate and harmonise, and list every problem at once."""
    from surveyblend import pipeline
    from surveyblend.inputs.readers.sources import read_sources
    from surveyblend.inputs.reading_samples import read_samples
    from surveyblend.inputs.study.loading import load_study
    from surveyblend.inputs.variables.side_by_side import side_by_side
    from surveyblend.validation import inspect

    study_file = load_study(study)
    sources = read_sources(study_file.study, study_file.folder)
    samples = read_samples(study_file.study, sources, {})
    headings, rows = side_by_side(samples, None if everything else _MOST_SIDE_BY_SIDE_LINES)
    print_rows(headings, rows)

    # Great Expectations takes seconds to import, so the user gets the table above first.
    from surveyblend.expectations.suites import judge_with_expectations

    validated = inspect(samples, judge_with_expectations)
    findings = list(validated.findings)
    with collecting(findings):
        findings.extend(pipeline.dry_run(validated))
    if everything:
        terminal.tell(findings, merge=False)
    else:
        terminal.tell(_without_a_flood_of_notes(findings))
    if any(finding.severity == "error" for finding in findings):
        raise typer.Exit(2)  # as for any wrong input

    todo_count = (study_file.text or "").count("# TODO:")  # `init` writes these where it cannot guess
    if todo_count:
        terminal.say(f"warning: the draft still has {counted(todo_count, 'TODO line')}. Decide each, then delete it.")
    terminal.say(f"No errors: {len(validated.verdicts)} expectations checked. The study is ready to run.")


def _without_a_flood_of_notes(findings: list[Finding]) -> list[Finding]:
    """Return the findings. If their notes would take many lines, one note that points to --all replaces them."""
    shown_notes = [finding for finding in by_cause(findings) if finding.severity == "note"]
    if len(shown_notes) <= _MOST_NOTES:
        return findings
    errors_and_warnings = [finding for finding in findings if finding.severity != "note"]
    pointer = Finding("note", "`surveyblend check --all` also tells how each column was read.", code="notes_left_out")
    return [*errors_and_warnings, pointer]


def preview(study: StudyArgument, table: TableOption = DEFAULT_TABLE, form: FormatOption = Format.table) -> None:
    """Print the same numbers as run, with no Prefect and no archive."""
    from surveyblend.api import estimate_quietly

    results, findings = estimate_quietly(study, frames={})
    important = [finding for finding in findings if finding.severity == "warning" or finding.always_shown]
    terminal.tell(replace(finding, values="") for finding in important)  # as in `run`, no value is quoted
    print_table(getattr(results, table), form)


def backtest(
    study: StudyArgument,
    rows: Annotated[
        int | None,
        typer.Option(min=20, help="Of Sample A in each estimate.  [default: a third, up to 1,000, or 30 clusters]"),
    ] = None,
    splits: Annotated[int, typer.Option(min=2, max=10_000, help="Random splits of Sample A.")] = 20,
    seed: SeedOption = 1,
    form: FormatOption = Format.table,
) -> None:
    """Test each estimator against a part of Sample A that it did not see."""
    import pandas as pd

    from surveyblend import pipeline
    from surveyblend.backtest import ESTIMATORS, Splitter, claims_at_full_size, untested_outcomes
    from surveyblend.backtest import backtest as run_splits
    from surveyblend.inputs.readers.sources import read_sources
    from surveyblend.inputs.study.loading import load_study
    from surveyblend.outputs.tables.backtest import backtest_table

    study_file = load_study(study)
    sources = read_sources(study_file.study, study_file.folder)
    validated = pipeline.validate(study_file.study, sources)
    harmonised = pipeline.harmonise(validated)
    terminal.tell(finding for finding in harmonised.findings if finding.severity == "warning")

    splitter = Splitter.of(validated.samples, harmonised.analysis.design.weights, rows)
    rows_in_a = len(validated.samples.a.in_use.rows)
    rows_in_part = round(splitter.share * rows_in_a)
    size = f"about {rows_in_part:,} of its {rows_in_a:,} rows"
    if study_file.study.probability.clusters:
        size += f", in {splitter.clusters_to_draw.sum():,} of its {len(splitter.stratum_of_cluster):,} clusters"
    terminal.say(f"Estimating from {counted(splits, 'random part')} of Sample A, each with {size}.")
    if untested := untested_outcomes(harmonised.analysis):
        terminal.say(f"Not tested: {first_few(untested)}. A backtest judges the means and prevalences of both samples.")

    tested_cells = pd.concat(run_splits(harmonised, splitter, splits, seed))
    summary = backtest_table(tested_cells, claims_at_full_size(harmonised), ESTIMATORS)
    summary = summary.assign(rows_in_part=rows_in_part, rows_in_study=rows_in_a)
    if form == Format.table:
        _print_backtest_for_people(summary)
    else:
        print_table(summary, form)


def _print_backtest_for_people(summary: pd.DataFrame) -> None:
    rows = []
    for row in summary.itertuples(index=False):
        variance_ratio = _plus_or_minus(row.true_over_claimed, row.true_over_claimed_se)
        efficiency = _plus_or_minus(row.efficiency, row.efficiency_se)
        of_study = f"{row.claimed_efficiency_of_study:.2f}"
        rows.append([row.outcome, row.estimator, f"{row.cells:,}", variance_ratio, efficiency, of_study])
    print_rows(
        [
            "outcome",
            "estimator",
            "cells",
            "true / claimed variance",
            "efficiency against A alone",
            "claimed by the study",
        ],
        rows,
    )
    terminal.say("Above 1, the first figure means intervals that are too narrow, and the second a gain from Sample B.")
    terminal.say(
        "Both are for the part. Sample B adds less to all of Sample A: the last column is the efficiency that the "
        "study's own standard errors claim, which is too high if the first figure is above 1."
    )
    terminal.say('± is a rough standard error. "ladder" is the headline without inference.bias = "estimated".')
    if (summary["estimator"] == "Multilevel").any():
        terminal.say('"Multilevel without B" is what smoothing alone gives. The rest of the gain is from Sample B.')


def _plus_or_minus(value: float, se: float) -> str:
    return "" if math.isnan(value) else f"{value:.2f} ± {se:.2f}"
