"""Splits Sample A at random. One part goes into each estimate, and the other gives an independent figure T.

The true squared error is the mean of (estimate − T)² − V_T, which needs no assumption about Sample B.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveyblend import pipeline
from surveyblend.errors import InputError
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.inference.headline import headlines
from surveyblend.estimators.inference.variances import from_a_alone
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.grouping import passes
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.samples import Samples
from surveyblend.outputs.tables.estimates import CELL
from surveyblend.threads import one_thread

LADDER = "ladder"  # the headline without inference.bias
ESTIMATORS = ("Hajek", "PL2", "KH2", "Hajek+PL2:stable", "Hajek+KH2:stable", LADDER, "Anchored")
_ROWS_FOR_T = 30


@dataclass(frozen=True)
class Splitter:
    """By whole clusters within strata. A stratum that cannot give each part two is pooled with the others like it."""

    weights: Floats
    unit_of_row: Ints
    stratum: Ints  # by unit
    taken: Ints  # by stratum

    @classmethod
    def of(cls, samples: Samples, weights: Floats, rows: int | None) -> Splitter:
        settings, codes, used = samples.plan.study.probability, samples.design.codes, len(samples.a.in_use.rows)
        if samples.plan.study.waves or not samples.plan.study.has_a:
            raise InputError("A backtest needs Sample A, and one wave. Take out [waves], and choose a wave with keep.")
        if settings.replicates or settings.joint_probabilities:
            raise InputError(
                "A backtest splits Sample A by its clusters, which replicate weights and joint probabilities do not "
                "show. Give probability.strata and probability.clusters in their place."
            )
        share, every = (rows or min(used // 3, 1000)) / used, np.arange(len(weights))
        if share > 0.8:
            raise InputError(f"--rows must leave a fifth of Sample A's {used:,} rows to test against.")
        strata = codes[settings.strata].codes if settings.strata else 0 * every
        (units,) = nest(strata, [codes[settings.clusters[0]].codes if settings.clusters else every])
        small = units.drawn * min(share, 1 - share) < 2
        if small.any() and units.drawn[small].sum() * min(share, 1 - share) < 2 and not small.all():
            small[np.where(small, np.inf, units.drawn).argmin()] = True
        stratum = np.unique(np.where(small, -1, np.arange(len(small)))[units.group], return_inverse=True)[1]
        if (counts := np.bincount(stratum)).min() < 4:
            raise InputError("Sample A has too few clusters to split: each part needs two.")
        return cls(weights, units.of_row, stratum, np.clip(np.round(counts * share).astype(int), 2, counts - 2))

    def draw(self, rng: np.random.Generator) -> Bools:
        """The units that go into the estimates."""
        order, counts = np.lexsort((rng.random(len(self.stratum)), self.stratum)), np.bincount(self.stratum)
        chosen = np.zeros(len(order), dtype=bool)
        chosen[order] = np.arange(len(order)) - (counts.cumsum() - counts).repeat(counts) < self.taken.repeat(counts)
        return chosen

    def part(self, analysis: Analysis, units: Bools) -> Analysis:
        """Drawn with replacement, and weighted up to the whole. The other rows are a stratum with no weight."""
        factor = units * (np.bincount(self.stratum) / np.bincount(self.stratum, units))[self.stratum]
        stages = nest(np.where(units, self.stratum, -1)[self.unit_of_row], [self.unit_of_row])
        design = MultistageDesign(self.weights * factor[self.unit_of_row], stages, [np.zeros(len(units))])
        part = analysis.with_rows(design, lambda rows: replace(rows, a=rows.a[design.weights[rows.a] > 0]))
        return replace(part, domains=tuple(replace(each, size=None) for each in part.domains))


def backtest(harmonised: Harmonised, splitter: Splitter, splits: int, seed: int) -> Iterator[pd.DataFrame]:
    """For each split, a row for each cell and estimator: its `true` and `claimed` variance, and Hajek's true one."""
    study, analysis = harmonised.study, harmonised.analysis
    if all(each.a is None for each in analysis.outcomes):
        raise InputError("A backtest needs an outcome that Sample A has too.")
    inference = study.inference.model_copy(update={"bias": "estimated", "bootstrap": None})
    study = study.model_copy(update={"inference": inference, "differences": []})
    # Means are pooled with prevalences as if their spread were that of a prevalence of one half.
    units = {
        y.name: 1.0 if y.family.is_prevalence else 4 * np.nanvar(y.b) for y in analysis.outcomes if not y.derived_from
    }
    analysis = replace(analysis, outcomes=tuple(each for each in analysis.outcomes if each.name in units))
    for split in range(splits):
        chosen = splitter.draw(np.random.default_rng([seed, split]))
        rows = _estimated(replace(harmonised, study=study, analysis=splitter.part(analysis, chosen)))
        rows = rows.merge(_held_out(splitter.part(analysis, ~chosen)), on=CELL)
        rows = rows[rows["domain"] != "all"] if len(analysis.domains) > 1 else rows
        unit = rows["outcome"].map(units).astype(float)
        rows = rows.assign(
            true=((rows["estimate"] - rows["t"]) ** 2 - rows["v_t"]) / unit, claimed=rows["se"] ** 2 / unit
        )
        alone = rows.loc[rows["estimator"] == "Hajek", [*CELL, "true"]].rename(columns={"true": "alone"})
        yield rows.merge(alone, on=CELL).dropna()[[*CELL, "estimator", "true", "claimed", "alone"]].assign(split=split)


def _estimated(harmonised: Harmonised) -> pd.DataFrame:
    fitted, columns = pipeline.fit(harmonised), [*CELL, "estimator", "estimate", "se"]
    estimates = pipeline.combine(fitted, pipeline.estimate_cells(fitted), None)
    ladder = pd.DataFrame(headlines(estimates, harmonised.study.ladder, harmonised.analysis))
    table = pipeline.build_tables(harmonised, estimates, lambda _: fitted.fits).tables["estimates"]
    return pd.concat(
        [table.loc[table["estimator"].isin(ESTIMATORS), columns], ladder[columns].assign(estimator=LADDER)]
    )


@one_thread()
@np.errstate(all="ignore")
def _held_out(analysis: Analysis) -> pd.DataFrame:
    rows = []
    for domains in passes(analysis.domains):
        fits = Fits(analysis)
        for outcome in (each for each in analysis.outcomes if each.a is not None):
            cells = Cells(fits, outcome, domains)
            found = zip(domains, cells.respondents, *from_a_alone(cells), strict=True)
            rows += [(outcome.name, domain.label, t, v_t) for domain, n, t, v_t in found if n >= _ROWS_FOR_T]
    return pd.DataFrame(rows, columns=[*CELL, "t", "v_t"]).astype({"t": float, "v_t": float})
