"""Assigns rows to cross-validation folds, for the models that need them: penalised ones, and learners.

Whole clusters go into a fold. A cluster's fold follows from the seed and from the values in its rows, and not from
where those rows stand in the file, so sorting a file changes no result.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Analysis, Folds
from surveyblend.estimators.models.penalised import FOLDS
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.design.row_fingerprints import fingerprints, scramble
from surveyblend.inputs.samples import Sample, Samples


class _Assignment(NamedTuple):
    """For each of one sample's rows in use: its fold, and its rank in an order that is not the file's."""

    folds: Ints
    ranks: Ints


def with_folds(samples: Samples, analysis: Analysis) -> Analysis:
    """Return the analysis with folds if the study has a penalty or a learner, and otherwise unchanged."""
    models = samples.plan.study.models
    if not models.select and models.learner is None:
        return analysis

    rows_a = samples.a.in_use.rows
    clusters_a = samples.clusters_of_a
    if clusters_a is not None:
        clusters_a = clusters_a[rows_a]
    clusters_b = analysis.clusters_b.of_row if analysis.clusters_b else None

    in_a = _assign(samples.a, clusters_a, analysis.settings.seed)
    in_b = _assign(samples.b, clusters_b, analysis.settings.seed)
    folds = Folds(
        a=_on_whole_file(samples.a, in_a.folds),
        b=in_b.folds,
        rank_a=_on_whole_file(samples.a, in_a.ranks),
        rank_b=in_b.ranks,
    )
    return replace(analysis, folds=folds)


def _assign(sample: Sample, clusters: Ints | None, seed: int) -> _Assignment:
    """Return the folds and ranks of the rows in use. Without `clusters`, each row is a cluster of its own."""
    row_hashes = fingerprints(sample, sample.answers_and_weights, seed)
    cluster_of_row = np.arange(len(row_hashes)) if clusters is None else np.unique(clusters, return_inverse=True)[1]

    # A cluster's hash is the sum of its rows', which does not depend on their order.
    cluster_hashes = np.zeros(cluster_of_row.max() + 1, dtype=np.uint64)
    np.add.at(cluster_hashes, cluster_of_row, row_hashes)
    scramble(cluster_hashes)
    cluster_ranks = np.argsort(np.argsort(cluster_hashes))

    # Equal rows have neighbouring ranks. Without a shuffle they would be dealt out evenly, which makes the folds far
    # more alike than samples are.
    shuffled_ranks = np.random.default_rng(seed).permutation(len(cluster_ranks))[cluster_ranks]
    folds = shuffled_ranks[cluster_of_row] % FOLDS

    order_by_hash_then_fold = np.lexsort((folds, row_hashes))
    return _Assignment(folds=folds, ranks=np.argsort(order_by_hash_then_fold))


def _on_whole_file(sample: Sample, values: Ints) -> Ints:
    """Return values for the rows in use with zeros for the other rows, since Sample A's arrays span its file."""
    padded = np.zeros(sample.table.row_count, dtype=int)
    padded[sample.in_use.rows] = values
    return padded
