"""Makes a run's numbers again from its archived inputs, and compares them. This is `surveyblend verify --recompute`.

Hashes show only that a run's files agree with its manifest. This shows that the numbers follow from the data. In a
rerun, each domain is estimated under the study of the run that computed it, which the column `computed_by` names.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from surveyblend import pipeline
from surveyblend.errors import SurveyblendError, counted, first_few
from surveyblend.estimators.models.store import Fits
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.archived_inputs import archived_sources, archived_study
from surveyblend.outputs.audit.changes import moved_rows
from surveyblend.outputs.identity import code_identity
from surveyblend.outputs.tables.declarations import ESTIMATES, result_tables
from surveyblend.outputs.tables.frames import as_arrays, frame_from_arrays
from surveyblend.outputs.tables.schema import TableDeclaration
from surveyblend.reruns.carry_over import in_order_of
from surveyblend.reruns.corrections import CORRECTIONS, Moves, describe, explained_by, name_of_row

# Relative. Another processor or library version changes the last digits, and solvers amplify that.
TOLERANCE = 1e-7
# Relative. A CSV file holds every digit, but pandas may read the last one wrongly.
_CSV_TOLERANCE = 1e-12
# In these versions the reliability flags judged precision alone, so their flags are not compared.
_VERSIONS_WITH_OTHER_FLAGS = ("0.1.", "0.2.")
_MOST_EXAMPLES = 3


def require_reproducible(run: Run) -> list[str]:
    """Refuse a run whose result tables are not those that its inputs give.

    Return a sentence for each table in which a later correction moves some rows. Those rows are no fault of the run.
    """
    recomputed = _recomputed_tables(run)
    corrections = [correction for correction in CORRECTIONS if correction.applies_to(run)]

    problems: list[str] = []
    corrected: list[str] = []
    for declaration in result_tables():
        moves = _moves(run, declaration, recomputed)
        unexplained = pd.Series(True, moves.rows.index)
        for correction in corrections:
            explained = unexplained & explained_by(correction, moves)
            if explained.any():
                corrected.append(describe(correction, declaration, moves.rows[explained]))
            unexplained &= ~explained
        problems += _problems_in_table(run, declaration, moves.rows[unexplained])
    if not problems:
        return corrected

    if any(entry["code"] != code_identity() for entry in run.history().values()):
        problems.append("The run was made by other code or libraries than these; its manifest names them.")
    raise SurveyblendError("\n".join([f"Run {run.id} fails verification:", *problems]))


def _recomputed_tables(run: Run) -> dict[str, pd.DataFrame]:
    sources = archived_sources(run)
    archived = run.table("estimates")

    parts = []
    fits_by_domain: dict[str, Fits] = {}
    for maker_id, rows_of_maker in archived.groupby("computed_by"):
        study = archived_study(run.history()[maker_id])
        harmonised = pipeline.harmonise(pipeline.validate(study, sources))

        # The domains come from the study, less those of other makers. The run's own list could hide a deleted one.
        of_other_makers = set(archived["domain"]) - set(rows_of_maker["domain"])
        labels = [domain.label for domain in harmonised.analysis.domains if domain.label not in of_other_makers]

        fitted = pipeline.fit(harmonised, labels)
        estimates = pipeline.combine(fitted, pipeline.estimate_cells(fitted), pipeline.resample(fitted))
        parts.append(frame_from_arrays(ESTIMATES, estimates))
        fits_by_domain |= dict.fromkeys(labels, fitted.fits)

    # Run ids sort by age, so `harmonised` is left as the newest maker's, under which the run built its tables.
    all_estimates = as_arrays(in_order_of(archived, pd.concat(parts)))
    return pipeline.build_tables(harmonised, all_estimates, fits_by_domain.__getitem__).tables


def _moves(run: Run, declaration: TableDeclaration, recomputed: Mapping[str, pd.DataFrame]) -> Moves:
    archived = run.table(declaration.name)

    # Reasons may change between versions without any number being wrong.
    not_compared = declaration.remark_columns
    if any(entry["code"]["version"].startswith(_VERSIONS_WITH_OTHER_FLAGS) for entry in run.history().values()):
        not_compared = [*not_compared, "reliability"]

    def moved_apart_from(*columns: str) -> pd.DataFrame:
        compared = recomputed[declaration.name].drop(columns=[*not_compared, *columns], errors="ignore")
        return moved_rows(archived, compared, declaration.keys, TOLERANCE)

    rows = moved_apart_from()
    only_in = {
        column: pd.Series(~rows.index.isin(moved_apart_from(column).index), rows.index)
        for column in ("reliability", "p_adjusted")
        if column in declaration.columns
    }
    return Moves(declaration, rows, only_in, recomputed[ESTIMATES.name])


def _problems_in_table(run: Run, declaration: TableDeclaration, moved: pd.DataFrame) -> Iterator[str]:
    if len(moved):
        # One more than is shown, so that the list ends in an ellipsis if there are more.
        first_keys = moved[declaration.keys].head(_MOST_EXAMPLES + 1).to_numpy()
        examples = first_few((name_of_row(keys) for keys in first_keys), _MOST_EXAMPLES)
        yield f"recomputing gives other numbers in {counted(len(moved), 'row')} of {declaration.name}: {examples}"

    csv_path = run.folder / declaration.csv_file
    if csv_path.exists() and not _csv_has_same_numbers(csv_path.read_bytes(), run.table(declaration.name)):
        yield f"{declaration.csv_file} differs from {declaration.parquet_file}"


def _csv_has_same_numbers(content: bytes, table: pd.DataFrame) -> bool:
    numbers = table.select_dtypes(float)
    csv_table = pd.read_csv(io.BytesIO(content))
    csv_numbers = csv_table.reindex(columns=numbers.columns).apply(pd.to_numeric, errors="coerce")
    if len(csv_numbers) != len(numbers):
        return False
    return bool(np.allclose(csv_numbers, numbers, rtol=_CSV_TOLERANCE, atol=0, equal_nan=True))
