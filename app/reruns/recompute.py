"""Makes a run's numbers again from its archived inputs, and compares them. This is `surveyblend verify --recompute`.

Hashes show only that a run's files agree with its manifest. This shows that the numbers follow from the data. In a
rerun, each domain is estimated under the study of the run that computed it, which the column `computed_by` names.
"""

from __future__ import annotations

import io
from collections.abc import Iterator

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

# Relative. Another processor or library version changes the last digits, and solvers amplify that.
TOLERANCE = 1e-7
# Relative. A CSV file holds every digit, but pandas may read the last one wrongly.
_CSV_TOLERANCE = 1e-12
# In these versions the reliability flags judged precision alone, so their flags are not compared.
_VERSIONS_WITH_OTHER_FLAGS = ("0.1.", "0.2.")
_MOST_EXAMPLES = 3


def require_reproducible(run: Run) -> None:
    """Refuse a run whose result tables are not those that its inputs give."""
    recomputed = _recomputed_tables(run)
    problems: list[str] = []
    for declaration in result_tables():
        problems += _problems_in_table(run, declaration, recomputed[declaration.name])
    if not problems:
        return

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


def _problems_in_table(run: Run, declaration: TableDeclaration, recomputed: pd.DataFrame) -> Iterator[str]:
    archived = run.table(declaration.name)

    # Reasons may change between versions without any number being wrong.
    not_compared = declaration.remark_columns
    if any(entry["code"]["version"].startswith(_VERSIONS_WITH_OTHER_FLAGS) for entry in run.history().values()):
        not_compared = [*not_compared, "reliability"]

    moved = moved_rows(archived, recomputed.drop(columns=not_compared, errors="ignore"), declaration.keys, TOLERANCE)
    if len(moved):
        # One more than is shown, so that the list ends in an ellipsis if there are more.
        first_keys = moved[declaration.keys].head(_MOST_EXAMPLES + 1).to_numpy()
        examples = first_few((" / ".join(keys) for keys in first_keys), _MOST_EXAMPLES)
        yield f"recomputing gives other numbers in {counted(len(moved), 'row')} of {declaration.name}: {examples}"

    csv_path = run.folder / declaration.csv_file
    if csv_path.exists() and not _csv_has_same_numbers(csv_path.read_bytes(), archived):
        yield f"{declaration.csv_file} differs from {declaration.parquet_file}"


def _csv_has_same_numbers(content: bytes, table: pd.DataFrame) -> bool:
    numbers = table.select_dtypes(float)
    csv_table = pd.read_csv(io.BytesIO(content))
    csv_numbers = csv_table.reindex(columns=numbers.columns).apply(pd.to_numeric, errors="coerce")
    if len(csv_numbers) != len(numbers):
        return False
    return bool(np.allclose(csv_numbers, numbers, rtol=_CSV_TOLERANCE, atol=0, equal_nan=True))
