"""Builds the study's domains, each with its rows, the rows that its models are fitted on, and its size if known.

A domain is a group of people that gets an estimate. Each `[[domains]]` entry of the study is a grouping: it takes the
people who meet its `where` condition, and makes a domain of each combination of its `by` variables. So the domains of
one grouping never overlap. Groupings are numbered from 1, and number 0 is the whole population.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from surveyblend.errors import Finding, InputError, Severity, counted, first_few, suggestion
from surveyblend.estimators.analysis import Domain, Rows
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.estimators.reasons import Code, Reason, because
from surveyblend.inputs import limits
from surveyblend.inputs.domains.borrowing import borrowing_warnings
from surveyblend.inputs.domains.membership import Group, Membership
from surveyblend.inputs.population.known_sizes import KnownSizes, defining_names, known_sizes
from surveyblend.inputs.population.margin_support import require_margins_for_fits, uncrossed_by_formula
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Domains, Study

_MANY_UNKNOWN = 0.05  # the share of a sample's rows that may lack a defining variable before its domains need review
_DOMAIN_UNKNOWN = because(Code.DOMAIN_UNKNOWN, "many rows lack the variable that tells their domain")
_MOST_LABELS_REPORTED = 10


def build_domains(samples: Samples, everyone: Rows, findings: list[Finding]) -> tuple[Domain, ...]:
    """Return the whole population, labelled `all`, and then each grouping's domains. `everyone` is the rows in use."""
    whole_population = Domain(
        label="all", rows=everyone, fit_rows=everyone, outcome_fit_rows=everyone, size=samples.population_size
    )
    domains = [whole_population]

    membership = Membership(samples, everyone, findings)
    for number, entry in enumerate(samples.plan.study.domains, 1):
        grouping = _Grouping(samples, everyone, membership, number, entry)
        domains += grouping.domains()
        limits.require(len(domains), limits.DOMAINS, "Domains")

        variables = [membership.variables_a, membership.variables_b]
        findings += borrowing_warnings(samples.plan, number, entry, grouping.defining_names, variables)

    _require_distinct_labels(domains)
    findings += _empty_domain_findings(domains, "note" if samples.plan.study.multilevel else "warning")
    return tuple(domains)


def domain_label(entry: Domains, levels: Sequence[str]) -> str:
    """Return the label of the entry's domain that has these levels of its `by` variables."""
    return _joined(entry, [f"{name}={level}" for name, level in zip(entry.by, levels, strict=True)])


def _joined(entry: Domains, parts: Sequence[str]) -> str:
    """Return the parts joined into a label, after the name of the entry's condition if it has one."""
    if entry.where:
        parts = [entry.name or entry.where, *parts]
    return " & ".join(parts)


def unknown_domain_labels(study: Study, domains: Sequence[Domain]) -> Iterator[Finding]:
    """Yield an error for each label in the study's `[[differences]]` that no domain has."""
    labels = dict.fromkeys(domain.label for domain in domains)
    for difference in study.differences:
        for label in difference.between:
            if label not in labels:
                advice = suggestion(label, labels)
                yield Finding("error", f'differences.between names "{label}", which is no domain.{advice}')


class _Grouping:
    """One `[[domains]]` entry of the study, and the means to make its domains."""

    def __init__(self, samples: Samples, everyone: Rows, membership: Membership, number: int, entry: Domains) -> None:
        self._samples = samples
        self._everyone = everyone
        self._membership = membership
        self._number = number
        self._entry = entry
        self.defining_names = defining_names(samples.plan, entry)

    def domains(self) -> Iterator[Domain]:
        """Yield a domain for each combination of levels that a sample has, or that the entry's file of sizes has."""
        entry = self._entry
        scope = self._membership.rows_where(entry.where) if entry.where else self._everyone
        groups = self._membership.groups(entry.by, scope)
        sizes = known_sizes(self._samples, self._number, entry)
        groups += _groups_without_rows(groups, sizes)

        require_margins_for_fits(self._samples, self._number, entry, self.defining_names)
        uncrossed = uncrossed_by_formula(self._samples, self.defining_names)
        caution = self._caution()
        whole = not self._some_members_are_unknown()

        for group in groups:
            label = domain_label(entry, group.levels)
            size = sizes.size_of(group.levels, label)
            rows = Rows(key=f"domain {label}", a=group.a, b=group.b)
            yield Domain(
                label=label,
                rows=rows,
                fit_rows=self._selection_fit_rows(rows, label),
                outcome_fit_rows=self._fit_rows(entry.outcome_fit_on or entry.fit_on, rows),
                size=size,
                grouping_number=self._number,
                grouping_name=_joined(entry, entry.by),
                levels=tuple(group.levels),
                caution=caution,
                membership_known=whole,
                missing_margins=uncrossed,
            )

    def _fit_rows(self, fit_on: str, domain_rows: Rows) -> Rows:
        """Return the rows that a model is fitted on. `fit_on` is "all", "domain" or a condition."""
        if fit_on == "all":
            return self._everyone
        if fit_on == "domain":
            return domain_rows
        return self._membership.rows_where(fit_on)

    def _selection_fit_rows(self, domain_rows: Rows, label: str) -> Rows:
        """Return the selection model's rows. They must include the domain's, or those would have no weights."""
        fit_rows = self._fit_rows(self._entry.fit_on, domain_rows)
        if self._entry.fit_on in ("all", "domain"):
            return fit_rows
        if not (_contains(fit_rows.a, domain_rows.a) and _contains(fit_rows.b, domain_rows.b)):
            raise InputError(
                f'domains[{self._number}].fit_on must contain the domain, but leaves out rows of "{label}".'
            )
        return fit_rows

    def _caution(self) -> Reason | None:
        """Return a reason to review the domains if a defining variable was filled in for much of either sample."""
        for sample in (self._samples.a, self._samples.b):
            for name, was_filled_in in sample.in_use.filled_in.items():
                if name in self.defining_names and was_filled_in.mean() > _MANY_UNKNOWN:
                    return _DOMAIN_UNKNOWN
        return None

    def _some_members_are_unknown(self) -> bool:
        """Return whether rows of Sample A are in no domain because they lack a variable with `missing = "drop"`."""
        with_gaps = self.defining_names & set(self._samples.a.in_use.filled_in)
        return bool(with_gaps & self._samples.plan.with_policy("drop"))


def _groups_without_rows(groups: Sequence[Group], sizes: KnownSizes) -> list[Group]:
    """Return an empty group for each domain that a table counts people in, but that neither sample has."""
    no_rows = np.zeros(0, dtype=np.intp)
    unsampled = sizes.listed_apart_from(group.levels for group in groups)
    return [Group(levels=levels, a=no_rows, b=no_rows) for levels in unsampled]


def _contains(sorted_rows: Ints, rows: Ints) -> bool:
    """Return whether `sorted_rows` has each of `rows`. A binary search keeps this cheap for a small domain."""
    before = np.searchsorted(sorted_rows, rows, side="left")
    after = np.searchsorted(sorted_rows, rows, side="right")
    return bool((after > before).all())


def _require_distinct_labels(domains: Sequence[Domain]) -> None:
    uses = Counter(domain.label for domain in domains)
    repeated = [label for label, count in uses.items() if count > 1]
    problems = [f'Two domains have the label "{label}". Rename or remove one.' for label in repeated]
    if problems:
        raise InputError(*problems[:_MOST_LABELS_REPORTED])


def _empty_domain_findings(domains: Sequence[Domain], severity: Severity) -> Iterator[Finding]:
    """For the multilevel model, which is made for them, empty domains are nothing to warn of."""
    empty_labels_by_sample = {
        "Sample A": [domain.label for domain in domains if not len(domain.rows.a)],
        "Sample B": [domain.label for domain in domains if not len(domain.rows.b)],
    }
    for sample, labels in empty_labels_by_sample.items():
        if labels:
            message = f"{sample} has no rows in {counted(len(labels), 'domain')}: {first_few(labels)}."
            yield Finding(severity, message, code="domain_without_rows")
