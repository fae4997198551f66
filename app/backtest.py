"""Tests each estimator against a part of Sample A, the probability sample, that the estimator did not see.

Sample A is split at random. The estimation part goes into each estimate, together with all of Sample B. The held-out
part gives an independent Hajek estimate T, with variance V_T. The mean of (estimate − T)² − V_T is then the
estimator's true squared error, which needs no assumption about Sample B. See "The backtest" in docs/methods.md.

A cell is one outcome in one domain. A cluster is a first-stage unit of Sample A, or a row if there are no clusters.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveyblend import pipeline
from surveyblend.errors import InputError
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.designs.multistage import MultistageDesign, Units, nest
from surveyblend.estimators.inference.headline import headlines
from surveyblend.estimators.inference.variances import from_a_alone
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.grouping import passes
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.domains.comparisons import Requested
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.tables.schema import CELL
from surveyblend.threads import one_thread

LADDER = "ladder"  # the headline that the study would have without inference.bias
WITHOUT_B = "Multilevel without B"  # the same model, fitted to Sample A alone: what smoothing gives without a panel
ESTIMATORS = (
    "Hajek",
    "PL2",
    "KH2",
    "Hajek+PL2:stable",
    "Hajek+KH2:stable",
    LADDER,
    "Anchored",
    WITHOUT_B,
    "Multilevel",
)

_FEWEST_HELD_OUT_ANSWERS = 30  # a cell with fewer is not tested
_FEWEST_CLUSTERS_IN_A_PART = 2  # of each stratum, so that the part has a variance
_MOST_DEFAULT_ROWS = 1000  # by default the estimation part is a third of Sample A, up to this
_DEFAULT_CLUSTERS = 30  # but it is larger, up to a half, if it would have fewer clusters than this
_FEWEST_CLUSTERS_TO_JUDGE = 15  # in either part; with fewer, its own variance is too erratic to test or be tested
_LARGEST_ESTIMATION_SHARE = 0.8
_EXTRA_STRATUM = -1  # a code that no real stratum has


@dataclass(frozen=True)
class Splitter:
    """Splits Sample A by whole clusters within strata.

    The strata that cannot give each part two clusters are pooled into one.
    """

    weights: Floats  # by row
    cluster_of_row: Ints
    stratum_of_cluster: Ints  # after pooling
    clusters_to_draw: Ints  # for the estimation part, by stratum

    @classmethod
    def of(cls, samples: Samples, weights: Floats, rows: int | None) -> Splitter:
        """Return a splitter that puts about `rows` of Sample A in the estimation part, or refuse the study."""
        _require_splittable(samples.plan.study)
        rows_in_use = samples.a.in_use.rows
        clusters = _clusters_of_a(samples, row_count=len(weights))
        clusters_in_use = len(np.unique(clusters.of_row[rows_in_use]))
        share = _estimation_share(rows, len(rows_in_use), clusters_in_use)
        stratum_of_cluster = _pool_small_strata(clusters, smaller_share=min(share, 1 - share))

        clusters_in_stratum = np.bincount(stratum_of_cluster)
        clusters_to_draw = np.clip(
            np.round(clusters_in_stratum * share).astype(int),
            _FEWEST_CLUSTERS_IN_A_PART,
            clusters_in_stratum - _FEWEST_CLUSTERS_IN_A_PART,
        )
        return cls(weights, clusters.of_row, stratum_of_cluster, clusters_to_draw)

    @property
    def share(self) -> float:
        """Return the share of Sample A's clusters that go into the estimation part."""
        return float(self.clusters_to_draw.sum() / len(self.stratum_of_cluster))

    def draw(self, rng: np.random.Generator) -> Bools:
        """Return, for each cluster, whether it falls in the estimation part of a new random split."""
        cluster_count = len(self.stratum_of_cluster)
        # Sort the clusters by stratum, and at random within each. Then take the first ones of each stratum.
        order = np.lexsort((rng.random(cluster_count), self.stratum_of_cluster))
        sorted_strata = self.stratum_of_cluster[order]
        start_of_stratum = np.searchsorted(sorted_strata, sorted_strata)
        rank_in_stratum = np.arange(cluster_count) - start_of_stratum

        is_drawn = np.zeros(cluster_count, dtype=bool)
        is_drawn[order] = rank_in_stratum < self.clusters_to_draw[sorted_strata]
        return is_drawn

    def part(self, analysis: Analysis, in_part: Bools) -> Analysis:
        """Return the analysis with Sample A cut down to the clusters that `in_part` marks.

        Those clusters count as drawn with replacement, and are weighted up to the whole of their stratum. The other
        rows stay in the arrays, as one more stratum with no weight. No domain keeps a known size.
        """
        clusters_in_stratum = np.bincount(self.stratum_of_cluster)
        clusters_in_part = np.bincount(self.stratum_of_cluster, weights=in_part)
        factor_of_stratum = clusters_in_stratum / clusters_in_part
        factor_of_cluster = np.where(in_part, factor_of_stratum[self.stratum_of_cluster], 0.0)
        weights = self.weights * factor_of_cluster[self.cluster_of_row]

        stratum_of_cluster = np.where(in_part, self.stratum_of_cluster, _EXTRA_STRATUM)
        stages = nest(stratum_of_cluster[self.cluster_of_row], [self.cluster_of_row])
        sampling_fractions = np.zeros(len(in_part))  # 0 means with replacement
        design = MultistageDesign(weights, stages, [sampling_fractions])

        part = analysis.with_rows(design, lambda rows: replace(rows, a=rows.a[weights[rows.a] > 0]))
        return replace(part, domains=tuple(replace(domain, size=None) for domain in part.domains))


def _require_splittable(study: Study) -> None:
    if study.waves or not study.has_a:
        raise InputError("A backtest needs Sample A, and one wave. Take out [waves], and choose a wave with keep.")
    if study.probability.replicates or study.probability.joint_probabilities:
        raise InputError(
            "A backtest splits Sample A by its clusters, which replicate weights and joint probabilities do not "
            "show. Give probability.strata and probability.clusters in their place."
        )


def _estimation_share(rows_wanted: int | None, rows_in_a: int, clusters_in_a: int) -> float:
    """Return the share of Sample A that goes into the estimation part. Refuse one that leaves too few clusters."""
    if clusters_in_a < 2 * _FEWEST_CLUSTERS_TO_JUDGE:
        raise InputError(
            f"Sample A has too few clusters to split: it has {clusters_in_a}, and each part needs "
            f"{_FEWEST_CLUSTERS_TO_JUDGE} to judge an estimator by."
        )
    if rows_wanted is None:
        by_rows = min(rows_in_a // 3, _MOST_DEFAULT_ROWS) / rows_in_a
        return max(by_rows, min(_DEFAULT_CLUSTERS / clusters_in_a, 0.5))

    share = rows_wanted / rows_in_a
    if share > _LARGEST_ESTIMATION_SHARE:
        raise InputError(f"--rows must leave a fifth of Sample A's {rows_in_a:,} rows to test against.")
    smallest_share = _FEWEST_CLUSTERS_TO_JUDGE / clusters_in_a
    if not smallest_share <= share <= 1 - smallest_share:
        fewest_rows = math.ceil(smallest_share * rows_in_a)
        raise InputError(
            f"--rows {rows_wanted} leaves a part with too few of Sample A's {clusters_in_a:,} clusters: each needs "
            f"{_FEWEST_CLUSTERS_TO_JUDGE}. Give between {fewest_rows:,} and {rows_in_a - fewest_rows:,}."
        )
    return share


def _clusters_of_a(samples: Samples, row_count: int) -> Units:
    """Return Sample A's clusters, numbered within the strata of its design."""
    settings = samples.plan.study.probability
    columns = samples.design.codes
    strata = samples.design.strata
    stratum_of_row = np.zeros(row_count, dtype=int) if strata is None else strata.codes
    cluster_of_row = columns[settings.clusters[0]].codes if settings.clusters else np.arange(row_count)
    return nest(stratum_of_row, [cluster_of_row])[0]


def _pool_small_strata(clusters: Units, smaller_share: float) -> Ints:
    """Return each cluster's stratum, numbered from 0, after pooling the strata that are too small to split.

    `smaller_share` is the share of Sample A in the smaller of the two parts.
    """
    clusters_in_stratum = clusters.drawn
    is_pooled = clusters_in_stratum * smaller_share < _FEWEST_CLUSTERS_IN_A_PART

    # If the pool itself is too small, the smallest of the other strata joins it.
    pool_is_too_small = clusters_in_stratum[is_pooled].sum() * smaller_share < _FEWEST_CLUSTERS_IN_A_PART
    if is_pooled.any() and pool_is_too_small and not is_pooled.all():
        smallest_other = np.where(is_pooled, np.inf, clusters_in_stratum).argmin()
        is_pooled[smallest_other] = True

    new_code_of_stratum = np.where(is_pooled, _EXTRA_STRATUM, np.arange(len(is_pooled)))
    _, stratum_of_cluster = np.unique(new_code_of_stratum[clusters.group], return_inverse=True)
    return stratum_of_cluster


def backtest(harmonised: Harmonised, splitter: Splitter, splits: int, seed: int) -> Iterator[pd.DataFrame]:
    """Yield a table for each random split, with a row for each cell and estimator.

    `true` is (estimate − T)² − V_T, and `claimed` is the estimator's own variance. `alone` is the `true` of Hajek,
    which uses the estimation part alone. All three are divided by the outcome's scale; see `_variance_scales`.
    """
    harmonised = _as_tested(harmonised)
    analysis = harmonised.analysis
    scale_of_outcome = _variance_scales(analysis)

    for split in range(splits):
        in_estimation_part = splitter.draw(np.random.default_rng([seed, split]))
        estimation_part = splitter.part(analysis, in_estimation_part)
        held_out_part = splitter.part(analysis, ~in_estimation_part)

        estimates = _estimates_to_test(replace(harmonised, analysis=estimation_part))
        paired = estimates.merge(_held_out_estimates(held_out_part), on=CELL)
        yield _true_and_claimed_variances(paired, scale_of_outcome).assign(split=split)


def claims_at_full_size(harmonised: Harmonised) -> pd.DataFrame:
    """Return each estimator's `claimed` variance in each cell with all of Sample A, and Hajek's as `alone`.

    Sample B adds less to a larger Sample A, so the study itself gains less than the backtest's part does.
    """
    harmonised = _as_tested(harmonised)
    estimates = _estimates_to_test(harmonised)
    scale = estimates["outcome"].map(_variance_scales(harmonised.analysis)).astype(float)
    variances = estimates.assign(claimed=estimates["se"] ** 2 / scale)
    hajek = variances.loc[variances["estimator"] == "Hajek", [*CELL, "claimed"]]
    return variances.merge(hajek.rename(columns={"claimed": "alone"}), on=CELL).dropna()


def untested_outcomes(analysis: Analysis) -> list[str]:
    """Return the names of the quantiles, the ratios and the outcomes that Sample A lacks, which are left out."""
    return [outcome.name for outcome in analysis.outcomes if outcome.derived_from or outcome.a is None]


def _as_tested(harmonised: Harmonised) -> Harmonised:
    untested = untested_outcomes(harmonised.analysis)
    outcomes = tuple(outcome for outcome in harmonised.analysis.outcomes if outcome.name not in untested)
    if not outcomes:
        raise InputError("A backtest needs an outcome that Sample A has too.")

    # The anchored estimator is always tested. The bootstrap and the comparisons would only cost time.
    inference = harmonised.study.inference.model_copy(update={"bias": "estimated", "bootstrap": None})
    study = harmonised.study.model_copy(update={"inference": inference})
    analysis = replace(harmonised.analysis, outcomes=outcomes)
    return replace(harmonised, study=study, analysis=analysis, requested=Requested())


def _variance_scales(analysis: Analysis) -> dict[str, float]:
    """Return what each outcome's variances are divided by, so that means can be pooled with prevalences.

    A mean is scaled to the spread of a prevalence of one half, whose variance is 1/4.
    """
    return {
        outcome.name: 1.0 if outcome.family.is_prevalence else 4 * np.nanvar(outcome.b) for outcome in analysis.outcomes
    }


def _estimates_to_test(harmonised: Harmonised) -> pd.DataFrame:
    """Return the `estimate` and `se` of each of `ESTIMATORS` in each cell."""
    fitted = pipeline.fit(harmonised)
    cells = pipeline.estimate_cells(fitted)
    estimates = pipeline.combine(fitted, cells, None)
    ladder_headlines = pd.DataFrame(headlines(estimates, harmonised.study.ladder, harmonised.analysis))
    # Building the tables adds the rows of the estimators that pool domains.
    every_estimate = pipeline.build_tables(harmonised, estimates, lambda _domain: fitted.fits).tables["estimates"]

    columns = [*CELL, "estimator", "estimate", "se"]
    tested_rows = every_estimate.loc[every_estimate["estimator"].isin(ESTIMATORS), columns]
    ladder_rows = ladder_headlines[columns].assign(estimator=LADDER)
    rows = pd.concat([tested_rows, ladder_rows, *_multilevel_without_b(harmonised)])
    # The whole population is tested only if there is no other domain.
    return rows[rows["domain"] != "all"] if len(harmonised.analysis.domains) > 1 else rows


def _multilevel_without_b(harmonised: Harmonised) -> Iterator[pd.DataFrame]:
    """Yield each outcome's estimates from the multilevel model with no source in it, if the study has that model."""
    layouts = {key: layout.without_sample_b() for key, layout in harmonised.layouts.items()}
    labels = [domain.label for domain in harmonised.analysis.domains]
    for question in pipeline.multilevel_questions(harmonised):
        for result in pipeline.fit_multilevel(replace(harmonised, layouts=layouts), question).outcomes:
            figures = {"estimate": result.figures.value, "se": np.sqrt(result.figures.variance)}
            yield pd.DataFrame({"outcome": result.name, "domain": labels, "estimator": WITHOUT_B, **figures})


@one_thread()
@np.errstate(all="ignore")
def _held_out_estimates(analysis: Analysis) -> pd.DataFrame:
    """Return T and V_T, as the columns `t` and `v_t`, for each cell with enough answers in the held-out part."""
    outcomes_in_a = [outcome for outcome in analysis.outcomes if outcome.a is not None]
    rows = []
    for domains in passes(analysis.domains):  # the domains of one pass are estimated together
        fits = Fits(analysis)
        for outcome in outcomes_in_a:
            cells = Cells(fits, outcome, domains)
            estimates, variances = from_a_alone(cells)
            for domain, answers, t, v_t in zip(domains, cells.respondents, estimates, variances, strict=True):
                if answers >= _FEWEST_HELD_OUT_ANSWERS:
                    rows.append((outcome.name, domain.label, t, v_t))
    return pd.DataFrame(rows, columns=[*CELL, "t", "v_t"]).astype({"t": float, "v_t": float})


def _true_and_claimed_variances(paired: pd.DataFrame, scale_of_outcome: Mapping[str, float]) -> pd.DataFrame:
    """Return `true`, `claimed` and `alone` for each row of `paired`, which holds estimates beside their T and V_T.

    A row is left out if any of its figures is missing.
    """
    scale = paired["outcome"].map(scale_of_outcome).astype(float)
    squared_gap = (paired["estimate"] - paired["t"]) ** 2
    variances = paired.assign(true=(squared_gap - paired["v_t"]) / scale, claimed=paired["se"] ** 2 / scale)

    hajek = variances.loc[variances["estimator"] == "Hajek", [*CELL, "true"]]
    variances = variances.merge(hajek.rename(columns={"true": "alone"}), on=CELL).dropna()
    return variances[[*CELL, "estimator", "true", "claimed", "alone"]]
