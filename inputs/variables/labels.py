"""Words for outcomes and domains, for the report and exports. The tables keep the names.

A domain named `sex=F & region=1` may so be shown as "Sex: Women & Region: North". The words come from the study's
`label` and `labels` keys, or else from the *title* that a data file gives a column, which is often its question.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from surveyblend.errors import Finding, suggestion
from surveyblend.estimators.analysis import Analysis
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import as_categories, fold, level_key

Labels = dict[str, dict[str, str]]  # under "outcome" and "domain", the words for each name that has any

_LONGEST_OUTCOME_TITLE = 500
_LONGEST_VARIABLE_TITLE = 30  # a longer title is a whole question, too long to repeat in each domain
_AND = " & "  # joins the parts of a domain's name


def labels_of(samples: Samples, analysis: Analysis) -> Labels:
    """Return the words for the analysis's outcomes and domains."""
    return {"outcome": _outcome_labels(samples, analysis), "domain": _domain_labels(samples, analysis)}


def _outcome_labels(samples: Samples, analysis: Analysis) -> dict[str, str]:
    title_of_entry = {answers.entry: answers.title[:_LONGEST_OUTCOME_TITLE].rstrip(": ") for answers in samples.answers}
    category_of_name = {answers.name: answers.category for answers in samples.answers}

    labels = {}
    for outcome in analysis.outcomes:
        declared = samples.plan.study.outcomes[outcome.study_key]
        title = title_of_entry[outcome.study_key]
        if not (declared.label or declared.labels or title):
            continue

        question = declared.label or title or outcome.study_key
        category = category_of_name.get(outcome.name)
        if outcome.derived_from:
            labels[outcome.name] = f"{question} ({outcome.name})"
        elif category is not None:
            labels[outcome.name] = f"{question}: {_level_label(category, declared.labels)}"
        else:
            labels[outcome.name] = question
    return labels


def _level_label(level: str, labels: Mapping[str, str] | None) -> str:
    """Return the study's words for a level, however the study spells the level; or else the level itself."""
    for spelling, label in (labels or {}).items():
        if level_key(spelling) == level_key(level):
            return label
    return level


def _domain_labels(samples: Samples, analysis: Analysis) -> dict[str, str]:
    words_for_part = _words_for_parts(samples)
    labels = {domain.label: _in_words(domain.label, words_for_part) for domain in analysis.domains}
    return {name: words for name, words in labels.items() if words != name}


def _words_for_parts(samples: Samples) -> dict[str, str]:
    """Return the words for each `variable=level` that may be part of a domain's name, where it has any."""
    plan = samples.plan
    words_for_part = {}
    # A domain's name spells the variable as `by` does, which may differ from its declaration in letter case.
    for spelling, name in plan.spellings.items():
        if name not in plan.groupings:
            continue
        variable = plan.variables[name]
        title = variable.label or _title_in_files(samples, name, spelling)
        if title or variable.labels:
            for level in _levels_in_either_sample(samples, name):
                words_for_part[f"{spelling}={level}"] = f"{title or spelling}: {_level_label(level, variable.labels)}"
    return words_for_part


def _title_in_files(samples: Samples, name: str, spelling: str) -> str:
    """Return the first short title that says more than the variable's name; empty if neither file has one."""
    if samples.plan.variables[name].source:  # a title would be that of the variable that it is made from
        return ""
    for sample in (samples.a, samples.b):
        title = sample.variables[name].title
        if 0 < len(title) <= _LONGEST_VARIABLE_TITLE and fold(title) != fold(spelling):
            return title
    return ""


def _levels_in_either_sample(samples: Samples, name: str) -> list[str]:
    in_a = as_categories(samples.a.variables[name].values)
    in_b = as_categories(samples.b.variables[name].values)
    return [*in_a.levels, *in_b.levels]


def _in_words(domain_name: str, words_for_part: Mapping[str, str]) -> str:
    """Return the domain's name with each part replaced by its words.

    A level may itself hold the ampersand that joins the parts, so the longest run of pieces that is a part is taken.
    """
    pieces = domain_name.split(_AND)
    words = []
    while pieces:
        length = len(pieces)
        while length > 1 and _AND.join(pieces[:length]) not in words_for_part:
            length -= 1
        part = _AND.join(pieces[:length])
        words.append(words_for_part.get(part, part))
        pieces = pieces[length:]
    return _AND.join(words)


def unknown_levels(samples: Samples) -> Iterator[Finding]:
    """Yield a warning for each level in a `labels` key that no row has. It is no error: a delivery may lack a level."""
    study = samples.plan.study
    for name, variable in study.variables.items():
        if variable.labels:
            yield from _absent_levels(f"variables.{name}", variable.labels, _levels_in_either_sample(samples, name))
    for name, outcome in study.outcomes.items():
        if outcome.labels:
            categories = [answers.category or answers.name for answers in samples.answers if answers.entry == name]
            yield from _absent_levels(f"outcomes.{name}", outcome.labels, categories)


def _absent_levels(key: str, labels: Mapping[str, str], levels: Sequence[str]) -> Iterator[Finding]:
    present = {level_key(level) for level in levels}
    for labelled in labels:
        if level_key(labelled) not in present:
            message = f'{key}.labels names "{labelled}", which no row has.{suggestion(labelled, levels)}'
            yield Finding("warning", message, code="label_for_absent_level", subject=labelled)
