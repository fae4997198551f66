"""Every table that a run gives, declared once. docs/results.md and docs/archive.md explain the columns.

The archive, the export, disclosure control, `diff`, `verify --recompute` and `Results` all read these declarations.
To add a table, declare it here and list it in `TABLES`. `schema.py` explains the parts of a declaration.
"""

from __future__ import annotations

from dataclasses import replace

from surveyblend.errors import SurveyblendError
from surveyblend.outputs.tables.schema import CELL, ESTIMATE, Column, Disclosure, Purpose, Stored, TableDeclaration


def _texts(*names: str) -> dict[str, Column]:
    return dict.fromkeys(names, Column.TEXT)


def _numbers(*names: str) -> dict[str, Column]:
    return dict.fromkeys(names, Column.NUMBER)


# The columns of `cells` that name the fits behind a cell, in the order in which the estimators give them.
FIT_ROLES = ["selection_fit", "calibration_fit", "outcome_fit", "kh_fit"]
# A rerun holds fits from several runs, so a fit's name alone does not identify it.
FIT_KEYS = ["fit", "computed_by"]

# `headline` and `estimates` begin with these.
_LEADING_COLUMNS = {
    **_texts(*ESTIMATE),
    **_numbers("estimate", "se", "ci_low", "ci_high", "df"),
    "n_probability": Column.COUNT,
    "n_nonprobability": Column.COUNT,
    "weight": Column.NUMBER,
    "status": Column.TEXT,
    "reason": Column.REASON,
}

# The estimate that is chosen for publication in each cell.
HEADLINE = TableDeclaration(
    name="headline",
    purpose=Purpose.RESULT,
    columns={
        **_LEADING_COLUMNS,
        "disagreement_p": Column.NUMBER,
        **_texts("reliability", "family"),
        **_numbers("bootstrap_se", "bootstrap_failed"),
        "caution": Column.REASON,
        "disputed": Column.FLAG,
        **_texts("grouping", "wave", "computed_by", "question"),
    },
    keys=CELL,
    stored=Stored.AS_PARQUET_AND_CSV,
    disclosure=Disclosure.BLANK_WITHHELD_CELLS,
)

# Every estimator's estimate in every cell.
ESTIMATES = TableDeclaration(
    name="estimates",
    purpose=Purpose.RESULT,
    columns={
        **_LEADING_COLUMNS,
        "family": Column.TEXT,
        "rows_used": Column.COUNT,
        "objection": Column.REASON,
        **_numbers("disagreement_p", "covariance", "eta", "g", "efficiency_vs_a", "efficiency_vs_dr", "share_of_b"),
        "bootstrap_se": Column.NUMBER,
        "bootstrap_failed": Column.COUNT,
        "caution": Column.REASON,
        **_texts("computed_by", "question"),
    },
    keys=ESTIMATE,
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.BLANK_WITHHELD_ESTIMATES,
    counted_by_diff=True,
)

# The differences that the study asks for: `domain` less the domain `minus`; or, for a ratio, over it.
DIFFERENCES = TableDeclaration(
    name="differences",
    purpose=Purpose.RESULT,
    columns={
        **_texts(*CELL, "minus", "estimator", "minus_estimator"),
        **_numbers("estimate", "se", "ci_low", "ci_high", "df", "p_value", "covariance"),
        "status": Column.TEXT,
        "reason": Column.REASON,
        "p_adjusted": Column.NUMBER,
        "question": Column.TEXT,
        "p_direct": Column.NUMBER,
        "caution": Column.REASON,
        "measure": Column.TEXT,
        "standardised": Column.FLAG,
    },
    keys=[*CELL, "minus", "measure", "standardised"],
    stored=Stored.AS_PARQUET_AND_CSV,
    disclosure=Disclosure.BLANK_IF_EITHER_SIDE_IS_WITHHELD,
    counted_by_diff=True,
)

# The headline times the size of its domain, where that is known.
TOTALS = TableDeclaration(
    name="totals",
    purpose=Purpose.RESULT,
    columns={
        **_texts(*ESTIMATE),
        **_numbers("size", "estimate", "se", "ci_low", "ci_high", "df"),
        "status": Column.TEXT,
        "reason": Column.REASON,
        "reliability": Column.TEXT,
        "caution": Column.REASON,
        "share": Column.NUMBER,
        "question": Column.TEXT,
    },
    keys=CELL,
    stored=Stored.AS_PARQUET_AND_CSV,
    disclosure=Disclosure.BLANK_WITHHELD_CELLS,
    counted_by_diff=True,
)

# Sample B's estimated bias in each grouping of domains, and its spread across them.
BIAS = TableDeclaration(
    name="bias",
    purpose=Purpose.RESULT,
    columns={
        **_texts("outcome", "grouping", "family"),
        "domains": Column.COUNT,
        **_numbers("estimate", "se", "ci_low", "ci_high", "spread", "spread_low", "spread_high"),
        **_texts("question", "source"),
    },
    keys=["outcome", "grouping", "source"],
    stored=Stored.AS_PARQUET_AND_CSV,
    disclosure=Disclosure.BLANK_OUTCOMES_WITH_FEW_ANSWERS,
    older_runs_lack_it=True,  # those by 0.2.0 and earlier
)

# The multilevel model's standard deviations: how much each term's effects vary, in the truth and in Sample B's bias.
TERMS = TableDeclaration(
    name="terms",
    purpose=Purpose.RESULT,
    columns={
        **_texts("outcome", "term", "part", "source"),
        "effects": Column.COUNT,
        **_numbers("estimate", "ci_low", "ci_high", "slope", "slope_se"),
        "question": Column.TEXT,
    },
    keys=["outcome", "term", "part", "source"],
    stored=Stored.AS_PARQUET_AND_CSV,
    disclosure=Disclosure.BLANK_OUTCOMES_WITH_FEW_ANSWERS,
    older_runs_lack_it=True,  # those by 0.3.0 and earlier
)

# Each domain in each wave, less the same domain in the wave before. Runs by 0.2.0 and earlier lack it.
CHANGES = replace(DIFFERENCES, name="changes", keys=CELL, older_runs_lack_it=True, counted_by_diff=False)

# The names of the fits behind each cell.
CELLS = TableDeclaration(
    name="cells",
    purpose=Purpose.FITS,
    columns=_texts(*CELL, *FIT_ROLES, "computed_by"),
    keys=CELL,
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.LEAVES_WHOLE,
)

# Every fit that was tried, with its attempts and the columns that it dropped.
FITS = TableDeclaration(
    name="fits",
    purpose=Purpose.FITS,
    columns={
        **_texts("fit", "method", "formula", "rows", "failure"),
        "iterations": Column.COUNT,
        "dropped": Column.LIST,
        "attempts": Column.LIST,
        "computed_by": Column.TEXT,
    },
    keys=FIT_KEYS,
    stored=Stored.IN_MANIFEST,
    disclosure=Disclosure.LEAVES_WHOLE,
)

# The coefficients of every fit that succeeded.
COEFFICIENTS = TableDeclaration(
    name="coefficients",
    purpose=Purpose.FITS,
    columns={**_texts("fit", "model", "term"), "coefficient": Column.NUMBER, "computed_by": Column.TEXT},
    keys=[*FIT_KEYS, "model", "term"],
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.KEEP_WHOLE_POPULATION_FITS,
)

# Each covariate's mean in the population, and in Sample B before and after weighting.
BALANCE = TableDeclaration(
    name="balance",
    purpose=Purpose.WEIGHTING,
    columns={"covariate": Column.TEXT, **_numbers("population", "unweighted", "weighted", "gap_before", "gap_after")},
    keys=["covariate"],
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.LEAVES_WHOLE,
)

# A histogram of the chance of being in Sample B, in the population and in Sample B itself.
OVERLAP = TableDeclaration(
    name="overlap",
    purpose=Purpose.WEIGHTING,
    columns=_numbers("propensity_from", "propensity_to", "population", "nonprobability"),
    keys=["propensity_from"],
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.LEAVES_WHOLE,
)

# The spread of each sample's weights.
WEIGHT_SUMMARY = TableDeclaration(
    name="weight_summary",
    purpose=Purpose.WEIGHTING,
    columns={
        "sample": Column.TEXT,
        "rows": Column.COUNT,
        **_numbers("total", "effective_size", "p01", "p25", "p50", "p75", "p99", "top_share"),
    },
    keys=["sample"],
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.LEAVES_WHOLE,
)

# The headlines of some domains, directly standardised.
STANDARDISED = replace(
    HEADLINE,
    name="standardised",
    columns={name: column for name, column in HEADLINE.columns.items() if not name.startswith("bootstrap")},
    disclosure=Disclosure.BLANK_IF_A_BAND_IS_CONFIDENTIAL,
    older_runs_lack_it=True,  # those by 0.3.0 and earlier
    counted_by_diff=True,
)

# The slope over an ordered variable or the waves, within each domain.
TRENDS = TableDeclaration(
    name="trends",
    purpose=Purpose.RESULT,
    columns={
        **_texts(*CELL, "over"),
        "standardised": Column.FLAG,
        "estimator": Column.TEXT,
        **_numbers("estimate", "se", "ci_low", "ci_high", "df", "p_value", "p_adjusted", "p_direct"),
        "points": Column.COUNT,
        **_texts("first", "last", "status"),
        "reason": Column.REASON,
        "caution": Column.REASON,
        **_texts("family", "question"),
    },
    keys=[*CELL, "over", "standardised"],
    stored=Stored.AS_PARQUET_AND_CSV,
    disclosure=Disclosure.BLANK_IF_A_POINT_IS_CONFIDENTIAL,
    older_runs_lack_it=True,  # those by 0.3.0 and earlier
    counted_by_diff=True,
)

# The domains that each standardised figure and each trend is a weighted sum of.
PARTS = TableDeclaration(
    name="parts",
    purpose=Purpose.DEFINITION,
    columns={**_texts("domain", "over", "band", "part"), "weight": Column.NUMBER},
    keys=["domain", "over", "band", "part"],
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.LEAVES_WHOLE,
    older_runs_lack_it=True,  # those by 0.3.0 and earlier
)

# The outline of each area, from the study's file of shapes.
SHAPES = TableDeclaration(
    name="shapes",
    purpose=Purpose.DEFINITION,
    columns=_texts("domain", "outline"),
    keys=["domain"],
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.LEAVES_WHOLE,
    older_runs_lack_it=True,  # those by 0.3.0 and earlier
)

# Counts, shares and means of the inputs. Some describe very few rows.
PROFILE = TableDeclaration(
    name="profile",
    purpose=Purpose.MONITORING,
    columns={
        **_texts("sample", "kind", "what", "scale"),
        **_numbers("value", "se", "df"),
        "rows": Column.COUNT,
        "sd": Column.NUMBER,
        **_texts("of", "wave"),
    },
    keys=["sample", "kind", "what", "wave"],
    stored=Stored.AS_PARQUET,
    disclosure=Disclosure.NEVER_LEAVES,
)

# An exported workbook has its sheets in this order.
TABLES = [
    *(HEADLINE, ESTIMATES, DIFFERENCES, TOTALS, BIAS, CHANGES, TERMS, STANDARDISED, TRENDS),
    *(CELLS, FITS, COEFFICIENTS),
    *(BALANCE, OVERLAP, WEIGHT_SUMMARY),
    *(PARTS, SHAPES, PROFILE),
]


def tables_for(*purposes: Purpose) -> list[TableDeclaration]:
    """Return the declarations of the tables that have any of these purposes."""
    return [table for table in TABLES if table.purpose in purposes]


def result_tables() -> list[TableDeclaration]:
    """Return the declarations of the tables of figures."""
    return tables_for(Purpose.RESULT)


def tables_of_every_run() -> list[TableDeclaration]:
    """Return the declarations of all tables but those for monitoring, which a rerun lacks."""
    return tables_for(Purpose.RESULT, Purpose.FITS, Purpose.WEIGHTING, Purpose.DEFINITION)


def declaration_of(name: str) -> TableDeclaration:
    """Return the declaration of the table with this name, and refuse a name that has none."""
    for table in TABLES:
        if table.name == name:
            return table
    raise SurveyblendError(
        f'The table "{name}" is not declared, so nothing says what of it may be disclosed. '
        "If a later version wrote it, upgrade surveyblend."
    )
