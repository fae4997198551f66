"""The anchored step: adds `Anchored` to the estimates, and makes it the headline of the outcomes that ask for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.anchored.covariance import Joint
from surveyblend.estimators.anchored.cross_section import Anchors, Request
from surveyblend.estimators.anchored.groupings import FitsOf
from surveyblend.estimators.anchored.rows import bias_row, domain_rows
from surveyblend.estimators.anchored.time_series import OverTime
from surveyblend.estimators.inference.headline import first_of_each_cell, flagged
from surveyblend.estimators.inference.intervals import Interval
from surveyblend.estimators.methods.anchored import ANCHORED
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Ints, Table, texts
from surveyblend.estimators.reasons import Code, because, combined

_NUMBERS = ("estimate", "se", "ci_low", "ci_high", "df", "rows_used")
_OF_THE_CELL = ("outcome", "domain", "family", "n_probability", "n_nonprobability", "disagreement_p", "computed_by")
_WHOLE = because(Code.SAMPLE_A_ALONE, "Sample A sets the level, so this is its own estimate")
_ALONE = because(Code.SAMPLE_A_ALONE, "Sample B adds nothing here, so this is Sample A's own estimate")
# The rows of each grouping, those of the bias table, a way to covariances, and the statements that were not used.
_Made = tuple[list[Table], list[dict[str, Any]], Callable[[str, Sequence[str], Sequence[float]], float], list[str]]


@dataclass(frozen=True)
class Step:
    estimates: Table
    headline: Table
    bias: list[dict[str, Any]]
    covariance: Callable[[str, Sequence[str], Sequence[float]], float]  # from the outcome, two labels and their SEs
    contradicted: list[str]  # the outcomes whose stated bias was not used


@np.errstate(all="ignore")
def anchor(
    estimates: Table,
    headline: Table,
    analysis: Analysis,
    fits_of: FitsOf,
    request: Request,
    compared: frozenset[str],
    interval: Interval,
    level: float,
) -> Step:
    """`headline` is the ladder's. `compared` are the domains that differences will need."""
    cell_of = {key: at for at, key in enumerate(zip(headline["outcome"], headline["domain"], strict=True))}
    only_b = {each.name for each in analysis.outcomes if each.a is None}
    from_b = {key: at for key, at in cell_of.items() if key[0] in only_b}
    numbers = {key: tuple(headline[name][at] for name in ("estimate", "se", "df")) for key, at in from_b.items()}
    if analysis.waves:
        made = _over_time(OverTime(analysis, fits_of, request, numbers), interval, level)
    else:
        joint = Joint(fits_of, compared, {key: headline["estimator"][at] for key, at in from_b.items()})
        made = _at_one_time(Anchors(analysis, fits_of, request, numbers), joint, interval, level)
    parts, bias, covariance, contradicted = made
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    cells = np.array([cell_of[key] for key in zip(rows["outcome"], rows["domain"], strict=True)])
    cell_of_row = first_of_each_cell(estimates).cumsum() - 1
    _fill_from_a(rows, estimates, cell_of_row, cells)
    rows |= {name: headline[name][cells] for name in _OF_THE_CELL if name in headline}
    # An outcome that neither Sample A nor a stated bias can anchor keeps the ladder's headline.
    anchored = set(rows["outcome"][(headline["grouping"][cells] == "all") & ~np.isnan(rows["estimate"])])
    used = np.array([name in anchored for name in rows["outcome"].tolist()])
    order = {each.name: at for at, each in enumerate(analysis.outcomes)}
    return Step(
        _with_rows(estimates, rows, np.concatenate([cell_of_row, cells])),
        _as_headline(headline, {name: values[used] for name, values in rows.items()}, cells[used]),
        sorted(bias, key=lambda row: order[row["outcome"]]),
        covariance,
        contradicted,
    )


def _at_one_time(anchors: Anchors, joint: Joint, interval: Interval, level: float) -> _Made:
    fits, parts, bias = joint.fits_of("all"), [], list[dict[str, Any]]()
    for found in (each for question in anchors.groupings() for each in question):
        parts.append(domain_rows(found, fits, interval, level))
        bias += filter(None, [bias_row(found, anchors, fits.design_df, level)])
        joint.keep(found)
    return parts, bias, joint.covariance, anchors.contradicted


def _over_time(waves: OverTime, interval: Interval, level: float) -> _Made:
    parts = []
    for at, found in waves.groupings():
        parts.append(rows := domain_rows(found, waves.fits[at], interval, level))
        if (wave := waves.analysis.waves[at]).reference != wave.label and found.outcome.a is not None:
            rows["reason"][rows["modelled"]] = because(
                Code.ANCHORED_TO_OTHER_WAVES, "Sample A has no rows in this wave, which is anchored to those that have"
            )
    return parts, list(waves.bias_rows(level)), waves.covariance, waves.contradicted


def _fill_from_a(rows: Table, estimates: Table, cell_of_row: Ints, cells: Ints) -> None:
    hajek = np.full(cell_of_row[-1] + 1, -1)
    hajek[cell_of_row[estimates["estimator"] == HAJEK.name]] = np.flatnonzero(estimates["estimator"] == HAJEK.name)
    own, modelled, moved = hajek[cells], rows.pop("modelled"), rows["estimate"].copy()
    alone = ~modelled & (own >= 0)
    for name in _NUMBERS:
        rows[name] = np.where(modelled, rows[name], np.where(alone, estimates[name][own], np.nan))
    # A question's categories were scaled together.
    scale = np.where(alone & (rows["estimate"] > 0), moved / rows["estimate"], 1)
    for name in _NUMBERS[:4]:
        rows[name] *= np.nan_to_num(scale, nan=1)
    missing = np.isnan(rows["estimate"])
    rows["rows_used"], rows["weight"][missing] = np.nan_to_num(rows["rows_used"]).astype(np.int64), np.nan
    rows["caution"] = np.where(modelled, rows["caution"], estimates["caution"][own])
    rows["caution"][missing] = None
    for at in np.flatnonzero(~modelled).tolist():
        kept = _WHOLE if rows["domain"][at] == "all" else _ALONE
        reason = (
            estimates["reason"][own[at]]
            if alone[at]
            else because(Code.NO_LEVEL, "neither Sample A nor another wave or domain gives it a level")
        )
        rows["reason"][at] = combined(None if missing[at] else kept, reason)
    rows["objection"] = rows["reason"].copy()
    rows["objection"][~missing] = None
    rows["status"] = np.where(missing, "unavailable", "ok").astype(object)
    rows["estimator"] = texts(len(cells), ANCHORED.name)
    rows["efficiency_vs_a"] = np.where((own >= 0) & (rows["se"] > 0), (estimates["se"][own] / rows["se"]) ** 2, np.nan)


def _blank(like: np.ndarray, count: int) -> np.ndarray:
    return np.full(count, {"f": np.nan, "O": ""}.get(like.dtype.kind, 0), dtype=like.dtype)


def _with_rows(estimates: Table, rows: Table, cell_of_row: Ints) -> Table:
    order, count = cell_of_row.argsort(kind="stable"), len(rows["estimate"])
    return {
        name: np.concatenate([values, rows[name] if name in rows else _blank(values, count)])[order]
        for name, values in estimates.items()
    }


def _as_headline(headline: Table, rows: Table, cells: Ints) -> Table:
    headline = {name: values.copy() for name, values in headline.items()}
    rows["estimator"] = np.where(np.isnan(rows["estimate"]), "", rows["estimator"])
    for name, values in headline.items():
        if name not in ("grouping", "wave"):
            values[cells] = rows[name] if name in rows else _blank(values, len(cells))
    return flagged(headline)
