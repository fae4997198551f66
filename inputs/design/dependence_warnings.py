"""Signs that rows are not independent, where the study does not say so: repeats, clusters and shared people."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from surveyblend.errors import Finding
from surveyblend.estimators.analysis import Analysis, Outcome
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.reasons import Code, Reason, because
from surveyblend.inputs.design.repeated_people import LIKELY_GROUPS, LIKELY_IDS
from surveyblend.inputs.design.row_fingerprints import fingerprints
from surveyblend.inputs.readers.table import match_pattern
from surveyblend.inputs.samples import Sample, Samples
from surveyblend.inputs.values.categories import as_categories

Doubt = tuple[Reason | None, Finding]  # a caution for the cells, and the warning
_DECLARE_ID = 'Set nonprobability.id, and nonprobability.repeats = "first", "last" or "cluster".'
_CLUSTERED = because(Code.UNDECLARED_CLUSTERS, "Sample B seems to be clustered")
_REPEATS = because(Code.REPEATED_PEOPLE, "people seem to appear more than once in Sample B")


def dependence(samples: Samples, analysis: Analysis) -> Iterator[Doubt]:
    declared, file = samples.plan.study.nonprobability, samples.b.table.file
    shared = [each for each in samples.answers if each.a is not None]
    a = _patterns(samples.a, [each.a for each in shared if each.a is not None])
    b = _patterns(samples.b, [each.b for each in shared])
    if samples.plan.study.has_a and _share_people(a, b, float(analysis.design.weights[analysis.everyone.a].sum())):
        message = (
            f"{samples.files} hold the same people far more often than chance allows, so intervals are too narrow."
        )
        advice = "The samples must be independent: check probability.path and nonprobability.path."
        yield because(Code.SHARED_PEOPLE, "the samples seem to share people"), Finding("warning", f"{message} {advice}")
    if declared.id or declared.clusters:
        return
    if named := list(_by_likely_columns(samples, analysis)):
        yield from named
    elif not declared.weight:
        whole = b if len(shared) == len(samples.answers) else _patterns(samples.b, [y.b for y in samples.answers])
        if _repeated(whole[1]):
            message = f"{file}: rows repeat far more evenly than chance allows, as if people appear more than once."
            yield _REPEATS, Finding("warning", f"{message} Intervals are then too narrow. {_DECLARE_ID}")


def _patterns(sample: Sample, answers: Sequence[Floats]) -> tuple[Floats, Ints]:
    """The distinct rows, each as one number, and how often each occurs."""
    mixed = fingerprints(sample, answers)
    mixed.sort()
    starts = np.flatnonzero(np.append(True, mixed[1:] != mixed[:-1]))
    return mixed[starts].astype(float), np.diff(starts, append=len(mixed))


def _share_people(a: tuple[Floats, Ints], b: tuple[Floats, Ints], population: float) -> bool:
    """Independent samples match across no more often than within themselves, by the Cauchy-Schwarz inequality."""
    (keys_a, in_a), (keys_b, in_b) = a, b
    n_a, n_b = float(in_a.sum()), float(in_b.sum())
    if min(n_a, n_b) < 30:
        return False
    if len(keys_a) >= 4 and np.array_equal(keys_a, keys_b) and np.array_equal(in_a, in_b):
        return True
    place = np.minimum(np.searchsorted(keys_b, keys_a), len(keys_b) - 1)
    across = float(in_a @ (in_b[place] * (keys_b[place] == keys_a)))
    # One more pair in each, since a small sample can have none by chance.
    within = np.sqrt((float(in_a @ (in_a - 1.0)) + 2) * (float(in_b @ (in_b - 1.0)) + 2))
    excess = across - within - 2 * n_a * n_b / population  # some are in both samples by chance
    return bool(excess > 0.2 * min(n_a, n_b) and excess > 3 * np.sqrt(within * (1 + n_a / n_b / 2 + n_b / n_a / 2)))


def _repeated(counts: Ints) -> bool:
    """By chance, the numbers n_k of rows that occur k times make k! n_k log-convex. Repeats leave a bump in it."""
    if len(counts) >= 12 and np.gcd.reduce(counts) > 1:
        return True
    n, k = np.bincount(np.minimum(counts, 14), minlength=15)[:14].astype(float), np.arange(2, 13)
    fewest, most = np.maximum(n - 3 * np.sqrt(n), 0), n + 2 * np.sqrt(n) + 3
    return bool(((fewest[k] ** 2 * k > most[k - 1] * most[k + 1] * (k + 1)) & (k * n[k] > 0.05 * counts.sum())).any())


def _by_likely_columns(samples: Samples, analysis: Analysis) -> Iterator[Doubt]:
    table, rows, plan = samples.b.table, samples.b.in_use.rows, samples.plan
    own = {id(table.find(name)) for name in plan.wanted("nonprobability").names}
    unused = [name for name, column in table.columns.items() if id(column) not in own]
    ids = {name for pattern in LIKELY_IDS for name in match_pattern(pattern, unused)}
    for name in dict.fromkeys(name for pattern in LIKELY_GROUPS for name in match_pattern(pattern, unused)):
        codes = as_categories(table.columns[name].values).codes[rows]
        if name in ids and analysis.waves:  # to come again in another wave is no repeat
            pairs = samples.waves(samples.b)[rows] * (codes.max() + np.int64(2)) + codes
            codes = np.where(codes < 0, -1, np.unique(pairs, return_inverse=True)[1])
        groups, present = np.count_nonzero(np.bincount(codes + 1)[1:]), np.count_nonzero(codes >= 0)
        if name in ids and 0.05 * present < groups < 0.97 * present and not plan.study.nonprobability.weight:
            message = f"{table.place(name)} looks like an id, and {1 - groups / present:.0%} of its rows are repeats."
            yield _REPEATS, Finding("warning", f"{message} Intervals are then too narrow. {_DECLARE_ID}")
        elif 5 <= groups < present:
            level = 0.005 / len(analysis.outcomes)
            if alike := [each.name for each in analysis.outcomes if _clustered(each, codes, level)]:
                message = f'{table.place(name)}: its groups answer "{alike[0]}" alike, so intervals are too narrow.'
                advice = f'If Sample B was gathered through them, set nonprobability.clusters = ["{name}"].'
                yield _CLUSTERED, Finding("warning", f"{message} {advice}")


def _clustered(outcome: Outcome, codes: Ints, level: float) -> bool:
    """An analysis of variance of the linear model's residuals."""
    rows = np.flatnonzero(~np.isnan(outcome.b) & (codes >= 0))
    x, y, groups = outcome.model.b.rows(rows), outcome.b[rows], np.unique(codes[rows], return_inverse=True)[1]
    if not 2 <= (count := groups.max(initial=0) + 1) < len(rows) - x.width:
        return False
    r = y - x.dot(np.linalg.pinv(x.plain_gram, 1e-10, hermitian=True).astype(float) @ x.total(y))
    between = float((np.bincount(groups, r) ** 2 / np.bincount(groups)).sum())
    if not (within := float(r @ r) - between) > 0:
        return between > 1e-12 * float(y @ y)
    ratio = between / (count - 1) / (within / (len(rows) - count))
    return bool(ratio > 1.2 and special.fdtrc(count - 1, len(rows) - count, ratio) < level)
