"""The study's domains, each with its rows, the rows that its models are fitted on, and its size if known."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from surveyblend.errors import Finding, InputError, counted, first_few, suggestion
from surveyblend.estimators.analysis import Domain, Rows
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.estimators.reasons import Code, because
from surveyblend.inputs import limits
from surveyblend.inputs.population.known_sizes import require_own_fits, sizes_of, uncrossed
from surveyblend.inputs.population.sizes_file import read_sizes
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.readers.sources import Source, sizes_role
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.samples import InUse
from surveyblend.inputs.study.keys import Domains, Study
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories, as_categories, level_key, natural_order
from surveyblend.inputs.variables.conditions import evaluate_condition

Group = tuple[tuple[str, ...], Ints, Ints]  # its levels, and its rows of A and B
_MANY_UNKNOWN = 0.05


@dataclass
class DomainBuilder:
    """`everyone` says where the rows in use stand in the arrays."""

    plan: Plan
    used: Sequence[InUse]
    everyone: Rows
    sources: Mapping[str, Source]
    findings: list[Finding]
    population: Population | None
    _conditions: dict[str, Rows] = field(default_factory=dict)

    @cached_property
    def variables(self) -> list[dict[str, Column]]:
        """Under `missing = "drop"`, a value that was filled in serves the fits but puts its row in no domain."""
        dropped = self.plan.with_policy("drop")
        return [
            own.variables
            | {name: _blanked(own.variables[name], rows) for name, rows in own.filled_in.items() if name in dropped}
            for own in self.used
        ]

    def build(self, size: float | None) -> tuple[Domain, ...]:
        study = self.plan.study
        domains = [Domain("all", self.everyone, self.everyone, self.everyone, size)]
        for number, entry in enumerate(study.domains, 1):
            domains += self._entry(number, entry)
            limits.require(len(domains), limits.DOMAINS, "Domains")
            self._warn_of_borrowing(number, entry)
        labels = Counter(domain.label for domain in domains)
        problems = [
            f'Two domains have the label "{label}". Rename or remove one.' for label in labels if labels[label] > 1
        ]
        if problems:
            raise InputError(*problems[:10])
        for sample, side in (("A", "a"), ("B", "b")):
            if empty := [domain.label for domain in domains if not len(getattr(domain.rows, side))]:
                message = f"Sample {sample} has no rows in {counted(len(empty), 'domain')}: {first_few(empty)}."
                self.findings.append(Finding("warning", message))
        return tuple(domains)

    def _entry(self, number: int, entry: Domains) -> Iterator[Domain]:
        scope = self._where(entry.where) if entry.where else self.everyone
        prefix = [entry.name or entry.where] if entry.where else []
        groups: list[Group] = list(self._groups(entry.by, scope)) if entry.by else [((), scope.a, scope.b)]
        sizes = read_sizes(self.sources[sizes_role(number)], entry.by, self._aliases(entry.by)) if entry.sizes else {}
        seen = {tuple(map(level_key, levels)) for levels, _, _ in groups}
        nobody = np.zeros(0, dtype=np.intp)
        groups += [(levels, nobody, nobody) for key, (levels, size) in sizes.items() if key not in seen and size]
        names = self._names(entry)
        unknown = [max((own.filled_in[n].mean() for n in names & set(own.filled_in)), default=0) for own in self.used]
        caution = (
            because(Code.DOMAIN_UNKNOWN, "many rows lack the variable that tells their domain")
            if max(unknown) > _MANY_UNKNOWN
            else None
        )
        whole = not names & set(self.used[0].filled_in) & self.plan.with_policy("drop")
        tabled = sizes_of(self.population, entry, names) if self.population else None
        lacking = self._uncrossed(number, entry, names)
        for levels, a, b in groups:
            label = " & ".join([*prefix, *(f"{name}={level}" for name, level in zip(entry.by, levels, strict=True))])
            size = sizes.get(tuple(map(level_key, levels)), (levels, entry.size))[1]
            if entry.sizes and not size:
                raise InputError(f'{entry.sizes} gives no size above zero for the domain "{label}". Add it.')
            if tabled is not None and not size and not (size := tabled.get(tuple(map(level_key, levels)))):
                raise InputError(f'The population table counts nobody in "{label}". Match its levels with recode.')
            rows = Rows(f"domain {label}", a, b)
            fit_rows = self._fit_rows(entry.fit_on, rows)
            if fit_rows is not rows and fit_rows is not self.everyone and not _contains(fit_rows, rows):
                raise InputError(f'domains[{number}].fit_on must contain the domain, but leaves out rows of "{label}".')
            outcome_fit_rows = self._fit_rows(entry.outcome_fit_on or entry.fit_on, rows)
            grouping = " & ".join([*prefix, *entry.by])
            yield Domain(label, rows, fit_rows, outcome_fit_rows, size, number, caution, whole, grouping, "", lacking)

    def _uncrossed(self, number: int, entry: Domains, names: set[str]) -> dict[str, str]:
        plan, study = self.plan, self.plan.study
        if not study.margins_only or self.population is None:
            return {}
        margins = self.population.margins
        if entry.fit_on != "all":
            own = (
                names if entry.fit_on == "domain" else {plan.spellings[n] for n in plan.expressions[entry.fit_on].names}
            )
            require_own_fits(plan, margins, number, own)
        formulas = [
            plan.formulas[text] for text in {study.models.selection, *map(study.outcome_formula, study.outcomes)}
        ]
        return {each.text: uncrossed(plan, margins, each, names) for each in formulas}

    def _names(self, entry: Domains) -> set[str]:
        in_condition = self.plan.expressions[entry.where].names if entry.where else ()
        return {self.plan.spellings[name] for name in (*entry.by, *in_condition)}

    def _aliases(self, by: list[str]) -> list[Mapping[str, str]]:
        return [self.variables[0][self.plan.spellings[name]].aliases for name in by]

    def _fit_rows(self, choice: str, own: Rows) -> Rows:
        return self.everyone if choice == "all" else own if choice == "domain" else self._where(choice)

    def _where(self, text: str) -> Rows:
        if text not in self._conditions:
            lengths = len(self.everyone.a), len(self.everyone.b)
            a, b = evaluate_condition(self.plan, text, self.variables, lengths, self.findings)
            names = {self.plan.spellings[name] for name in self.plan.expressions[text].names}
            excused = np.any([rows for name, rows in self.used[0].filled_in.items() if name in names], axis=0)
            if undecided := int((np.isnan(a) & ~excused).sum() + np.isnan(b).sum()):
                raise InputError(f"{self.plan.expressions[text].key} is undefined in {counted(undecided, 'row')}.")
            self._conditions[text] = Rows(f"where {text}", self.everyone.a[a == 1], np.flatnonzero(b))
        return self._conditions[text]

    def _groups(self, by: list[str], scope: Rows) -> Iterator[Group]:
        """The combinations that occur in either sample, in the order of their levels."""
        factors = [self._factor(self.plan.spellings[name]) for name in by]
        rows_a = np.searchsorted(self.everyone.a, scope.a)
        if not (told := np.all([a.codes[rows_a] >= 0 for a, _ in factors], axis=0)).all():
            scope, rows_a = replace(scope, a=scope.a[told]), rows_a[told]
        codes = [np.concatenate([a.codes[rows_a], b.codes[scope.b]]) for a, b in factors]
        key = np.zeros(len(codes[0]), dtype=np.int64)
        for own, (a, _) in zip(codes, factors, strict=True):
            key = (np.unique(key, return_inverse=True)[1] if key.max(initial=0) > 2**40 else key) * len(a.levels) + own
        # A stable sort of small integers is a radix sort.
        order = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), kind="stable")
        starts = np.flatnonzero(np.diff(key[order])) + 1
        limits.require(len(starts), limits.DOMAINS, f"Domains by {', '.join(by)}")
        for group in np.split(order, starts) if len(order) else ():
            levels = tuple(a.levels[own[group[0]]] for own, (a, _) in zip(codes, factors, strict=True))
            split = np.searchsorted(group, len(rows_a))
            yield levels, scope.a[group[:split]], scope.b[group[split:] - len(rows_a)]

    def _factor(self, name: str) -> tuple[Categories, Categories]:
        a, b = (as_categories(own[name].values) for own in self.variables)
        if a.levels != b.levels:  # a numeric variable has only the values that each sample holds
            levels = sorted({*a.levels, *b.levels}, key=natural_order)
            a, b = a.renamed(a.levels, levels), b.renamed(b.levels, levels)
        if not ((a.counts() > 0) & (b.counts() > 0)).any():
            found = f"Sample A: {first_few(compress(a.levels, a.counts()))}"
            found += f"; Sample B: {first_few(compress(b.levels, b.counts()))}"
            raise InputError(
                Finding("error", f'The samples share no level of "{name}". Match them with recode.', found)
            )
        return a, b

    def _determines(self, covariate: str, name: str) -> bool:
        """As province does region: in both samples, each of its levels lies in one of the other's."""
        pairs = [(own[covariate].values, own[name].values) for own in self.variables if {covariate, name} <= set(own)]
        found = []
        for fine, coarse in pairs:
            if not (isinstance(fine, Categories) and isinstance(coarse, Categories)):
                return False
            told = (fine.codes >= 0) & (coarse.codes >= 0)
            found.append(np.unique(fine.codes[told].astype(np.int64) * limits.LEVELS * 2 + coarse.codes[told]))
        levels = np.unique(np.concatenate(found)) // (limits.LEVELS * 2) if found else np.zeros(2)
        return len(levels) == len(np.unique(levels))

    def _warn_of_borrowing(self, number: int, entry: Domains) -> None:
        plan, study = self.plan, self.plan.study
        if entry.fit_on == "domain" and entry.outcome_fit_on in (None, "domain"):
            return
        names = self._names(entry)
        modelled = set.intersection(*(plan.names_in(study.outcome_formula(name)) for name in study.outcomes))
        modelled |= plan.names_in(study.models.selection)
        modelled |= {name for name in names if plan.spellings.get(plan.variables[name].source or "") in modelled}
        outside = [name for name in names - modelled if not any(self._determines(each, name) for each in modelled)]
        if outside:
            message = (
                f"domains[{number}] borrows from other rows, but {', '.join(sorted(outside))} is in neither model. "
                'The method assumes that the covariates determine the domain: add it, or set fit_on = "domain".'
            )
            self.findings.append(Finding("warning", message))


def unknown_labels(study: Study, domains: Sequence[Domain]) -> Iterator[Finding]:
    labels = dict.fromkeys(domain.label for domain in domains)
    for label in (label for each in study.differences for label in each.between if label not in labels):
        yield Finding("error", f'differences.between names "{label}", which is no domain.{suggestion(label, labels)}')


def _blanked(column: Column, rows: Bools) -> Column:
    if isinstance(values := column.values, Categories):
        return replace(column, values=Categories(np.where(rows, -1, values.codes), values.levels))
    return column.without(rows)


def _contains(outer: Rows, inner: Rows) -> bool:
    def covers(many: Ints, few: Ints) -> bool:
        return bool((np.searchsorted(many, few, side="right") > np.searchsorted(many, few)).all())

    return covers(outer.a, inner.a) and covers(outer.b, inner.b)
