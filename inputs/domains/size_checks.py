"""Checks the sizes that a study gives for its domains, as `size` or in a file of `sizes`.

They are held against the population's size, against the population table's own count of each domain, and against
Sample A's weights. The last needs the design's variances, so it comes after validation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import special

from surveyblend.errors import Finding, InputError, Severity, first_few
from surveyblend.estimators.analysis import Analysis, Domain, Rows
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.cross_checks import Between, CrossCheck
from surveyblend.inputs.domains.membership import Group, Membership
from surveyblend.inputs.population.counting_once import rows_counted_again_check
from surveyblend.inputs.population.known_sizes import KnownSizes, known_sizes
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Domains

# The sizes' total, over the population's size.
_LARGEST_TOTAL = 1.01  # beyond rounding
_LARGEST_TOTAL_OF_ANOTHER_YEAR = 1.05  # beyond this, the two cannot describe one population
_SMALLEST_TOTAL = 0.95  # a file may leave out small areas that neither sample has
_TOTAL_IN_OTHER_UNITS = 0.02
_NEAR_TABLE = Between(0.95, 1.05)  # a domain's size, over the table's count of it

# The weights' total is off if it misses a size by this share, and also by more than chance allows.
_RELATIVE_GAP = 0.1
_FALSE_ALARM_RATE = 0.0005  # for all of a study's domains together
_MOST_DOMAINS_TESTED = 100  # each costs a pass over Sample A


class _SizedDomain(NamedTuple):
    """A domain that some sample has, with the size that the study gives it."""

    group: Group
    size: float
    count_in_table: float  # NaN if no population table counts it


def size_checks(samples: Samples) -> Iterator[CrossCheck]:
    """Yield the checks of every `[[domains]]` entry that gives sizes."""
    entries = [(number, entry) for number, entry in enumerate(samples.plan.study.domains, 1) if _gives_sizes(entry)]
    if not entries:
        return
    everyone = Rows(key="all", a=samples.a.in_use.rows, b=np.arange(len(samples.b.in_use.rows)))
    membership = Membership(samples, everyone, findings=[])

    single_domains = {}
    for number, entry in entries:
        with suppress(InputError):  # building the domains reports it
            sizes = known_sizes(samples, number, entry)
            scope = membership.rows_where(entry.where) if entry.where else everyone
            domains = [_sized(samples, sizes, group) for group in membership.groups(entry.by, scope)]
            yield from _entry_checks(samples, number, sizes, domains)
            if entry.size:
                single_domains[f"domains[{number}].size"] = domains[0]
    yield from _disjoint_domain_checks(samples, single_domains)


def _gives_sizes(entry: Domains) -> bool:
    return bool(entry.size or entry.sizes)


def _sized(samples: Samples, sizes: KnownSizes, group: Group) -> _SizedDomain:
    study = samples.plan.study
    count_in_table = sizes.count_in_table(group.levels)
    if not study.has_a and not study.margins_only:
        cells = np.intersect1d(group.a, samples.kept_rows_by_wave[-1])
        count_in_table = float(samples.design.weights[cells].sum())
    return _SizedDomain(group, size=sizes.size_of(group.levels, label="") or 0, count_in_table=count_in_table or np.nan)


def _entry_checks(
    samples: Samples, number: int, sizes: KnownSizes, domains: list[_SizedDomain]
) -> Iterator[CrossCheck]:
    entry = sizes.entry
    key = f"domains[{number}].{'sizes' if entry.sizes else 'size'}"
    place = entry.sizes or key
    total = sum(domain.size for domain in domains)
    unsampled = sizes.listed_apart_from(domain.group.levels for domain in domains)
    listed_total = total + sum(sizes.size_of(levels, label="") or 0 for levels in unsampled)

    if entry.sizes:
        total_rows = sizes.total_rows
        causes = [f"The size is a total of other rows for {first_few(':'.join(row.levels) for row in total_rows)}."]
        size_of_totals = sum(row.size for row in total_rows)
        yield rows_counted_again_check(place, key, causes, listed_total + size_of_totals, listed_total)

    population_size = samples.population_size
    if population_size:
        # The file may rightly list domains that `keep` or `where` leaves out.
        lists_others = bool(samples.plan.study.keep or entry.where)
        claimed_total = total if lists_others else listed_total
        is_impossible = total > _LARGEST_TOTAL_OF_ANOTHER_YEAR * population_size
        is_in_other_units = not entry.where and listed_total < _TOTAL_IN_OTHER_UNITS * population_size
        severity: Severity = "error" if is_impossible or is_in_other_units else "warning"
        yield _total_check(samples, place, key, claimed_total, severity, covers_everyone=not entry.where)

    if any(np.isfinite(domain.count_in_table) for domain in domains):
        yield _table_check(place, key, entry, domains)


def _total_check(
    samples: Samples, place: str, key: str, total: float, severity: Severity, covers_everyone: bool
) -> CrossCheck:
    population_size = samples.population_size or np.nan
    source = "the population table counts" if samples.plan.study.population else "population_size is"
    message = (
        f"{place}: the domains' sizes total {total:,.0f}, but {source} {population_size:,.0f}. Both must count single "
        f"people, once each, in the population that keep leaves. Correct that, or {key}."
    )
    return CrossCheck(
        sample="population",
        place=place,
        column=key,
        problem="sizes that do not total the population's",
        severity=severity,
        code="sizes_differ_from_population_size",
        figures=np.array([total / population_size]),
        expected=Between(_SMALLEST_TOTAL if covers_everyone else 0, _LARGEST_TOTAL),
        message=lambda _: message,
    )


def _table_check(place: str, key: str, entry: Domains, domains: list[_SizedDomain]) -> CrossCheck:
    def comparison(domain: _SizedDomain) -> str:
        name = ":".join(domain.group.levels) or entry.name or entry.where
        return f"{name} ({domain.size:,.0f} against {domain.count_in_table:,.0f})"

    def message(positions: Ints) -> str:
        listed = first_few(comparison(domains[position]) for position in positions)
        return f"{place}: the size is not the population table's count in: {listed}. Correct one, or remove {key}."

    return CrossCheck(
        sample="population",
        place=place,
        column=key,
        problem="a size that is not the population table's",
        severity="warning",
        code="sizes_differ_from_table",
        figures=np.array([domain.size / domain.count_in_table for domain in domains]),
        expected=_NEAR_TABLE,
        message=message,
    )


def _disjoint_domain_checks(samples: Samples, domain_by_key: dict[str, _SizedDomain]) -> Iterator[CrossCheck]:
    """Yield a check of the total of several entries' `size`, if no row of either sample is in two of them."""
    if len(domain_by_key) < 2 or not samples.population_size:
        return
    domains = domain_by_key.values()
    rows_a = np.concatenate([domain.group.a for domain in domains])
    rows_b = np.concatenate([domain.group.b for domain in domains])
    if len(np.unique(rows_a)) == len(rows_a) and len(np.unique(rows_b)) == len(rows_b):
        total = sum(domain.size for domain in domains)
        yield _total_check(samples, first_few(domain_by_key), "domains.size", total, "warning", covers_everyone=False)


def sizes_against_weights(samples: Samples, analysis: Analysis) -> Iterator[Finding]:
    """Yield a warning if Sample A's weights miss the sizes that the study gives, by more than chance allows."""
    study = samples.plan.study
    waves_with_a = {wave.reference for wave in analysis.waves} or {""}
    by_grouping: dict[tuple[int, str], list[Domain]] = {}
    for domain in analysis.domains:
        has_given_size = domain.grouping_number and _gives_sizes(study.domains[domain.grouping_number - 1])
        if study.has_a and has_given_size and domain.membership_known and domain.wave in waves_with_a:
            by_grouping.setdefault((domain.grouping_number, domain.wave), []).append(domain)

    # All of a grouping's domains together show a small error that each of them shares.
    sampled_groupings = [[domain for domain in domains if len(domain.rows.a)] for domains in by_grouping.values()]
    unions = [domains for domains in by_grouping.values() if len(domains) > 1 and not samples.population_size]
    singles = [[domain] for domains in sampled_groupings for domain in domains]
    tested = [*unions, *singles][:_MOST_DOMAINS_TESTED]

    misses = [_miss(analysis, domains, _FALSE_ALARM_RATE / len(tested)) for domains in tested]
    if any(misses):
        message = (
            f"The known size is far from Sample A's total of weights in: {first_few(filter(None, misses))}. "
            "Check the domains' size or sizes, on which their totals rest."
        )
        yield Finding("warning", message, code="sizes_differ_from_weights")


def _miss(analysis: Analysis, domains: Sequence[Domain], false_alarm_rate: float) -> str:
    """Return words on how far the weights are from the total size of these domains; empty if they are near enough."""
    design = analysis.design
    everyone = analysis.in_wave(domains[0].wave).everyone.a
    rows = np.concatenate([domain.rows.a for domain in domains if _may_be_in_population(domain)] or [everyone[:0]])
    size = sum(domain.size or 0 for domain in domains if _may_be_in_population(domain))
    total = float(design.weights[rows].sum())
    if not len(rows) or abs(total - size) <= _RELATIVE_GAP * size:
        return ""

    try:
        df = design.degrees_of_freedom(everyone)
        variance = _variance_if_size_is_right(design, everyone, rows, size)
    except Unavailable:
        return ""
    if not abs(total - size) > special.stdtrit(df, 1 - false_alarm_rate / 2) * np.sqrt(variance):
        return ""
    name = domains[0].label if len(domains) == 1 else f"all of {domains[0].grouping_name}"
    return f"{name} ({size:,.0f} against {total:,.0f})"


def _may_be_in_population(domain: Domain) -> bool:
    """A file of sizes may list a domain that `keep` leaves out, which then has no rows at all."""
    return len(domain.rows.a) + len(domain.rows.b) > 0


def _variance_if_size_is_right(design: Design, everyone: Ints, rows: Ints, size: float) -> float:
    """Return the variance of the weights' total on `rows`.

    A domain that Sample A all but missed has too small an estimate of it. So it is scaled up to the size, and is at
    least what a sample of independent rows would give.
    """
    in_domain = np.isin(everyone, rows).astype(float)
    variance = float(design.covariance(everyone, in_domain[None], [np.ones(len(everyone))])[0, 0])
    shortfall = max(size / design.weights[rows].sum(), 1)

    weights = design.weights[everyone]
    typical_weight = weights @ weights / weights.sum()
    return float(max(variance * shortfall, size * typical_weight))
