"""Words for outcomes and domains, from the study or else from the files. The tables keep their names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from surveyblend.errors import Finding, suggestion
from surveyblend.estimators.analysis import Analysis
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import as_categories, fold, level_key

Labels = dict[str, dict[str, str]]  # "outcome" and "domain", each by name and only where there is one
_SHORT = 30  # a longer title is a whole question, too long to repeat in each domain


def labels_of(samples: Samples, analysis: Analysis) -> Labels:
    study, parts = samples.plan.study, _parts(samples)
    titles = {each.entry: each.title[:500].rstrip(": ") for each in samples.answers}
    outcomes = {}
    for outcome in analysis.outcomes:
        declared, rest = study.outcomes[outcome.entry], outcome.name.removeprefix(outcome.entry)
        if outcome.category_of:
            rest = ": " + _level_label(rest[1:], declared.labels)
        if declared.label or declared.labels or titles[outcome.entry]:
            rest = f" ({outcome.name})" if outcome.derived_from else rest
            outcomes[outcome.name] = (declared.label or titles[outcome.entry] or outcome.entry) + rest
    domains = {each.label: text for each in analysis.domains if (text := _in_words(each.label, parts)) != each.label}
    return {"outcome": outcomes, "domain": domains}


def _level_label(level: str, labels: Mapping[str, str] | None) -> str:
    return next((label for own, label in (labels or {}).items() if level_key(own) == level_key(level)), level)


def _parts(samples: Samples) -> dict[str, str]:
    """Each `variable=level` that has words of its own."""
    plan, parts = samples.plan, {}
    for name in (name for name, own in plan.spellings.items() if own in plan.groupings):
        variable = plan.variables[plan.spellings[name]]
        columns = [each.variables[plan.spellings[name]] for each in (samples.a, samples.b)]
        titles = (each.title for each in columns if 0 < len(each.title) <= _SHORT and not variable.source)
        title = variable.label or next((each for each in titles if fold(each) != fold(name)), "")
        for level in (
            level for each in columns for level in as_categories(each.values).levels if title or variable.labels
        ):
            parts[f"{name}={level}"] = f"{title or name}: {_level_label(level, variable.labels)}"
    return parts


def _in_words(label: str, parts: Mapping[str, str]) -> str:
    """A level may itself hold the ampersand that joins a label's parts."""
    pieces, words = label.split(" & "), []
    while pieces:
        count = next((n for n in range(len(pieces), 0, -1) if " & ".join(pieces[:n]) in parts), 1)
        part, pieces = " & ".join(pieces[:count]), pieces[count:]
        words.append(parts.get(part, part))
    return " & ".join(words)


def unknown_levels(samples: Samples) -> Iterator[Finding]:
    """A warning and no error, since one delivery may lack a level."""
    study, known = samples.plan.study, {}
    for name, variable in study.variables.items():
        if variable.labels:
            own = [x for each in (samples.a, samples.b) for x in as_categories(each.variables[name].values).levels]
            known[f"variables.{name}"] = variable.labels, own
    for name, outcome in study.outcomes.items():
        own = [each.name.removeprefix(f"{name}=") for each in samples.answers if each.entry == name]
        known[f"outcomes.{name}"] = outcome.labels or {}, own
    for key, (labels, levels) in known.items():
        for level in (level for level in labels if level_key(level) not in set(map(level_key, levels))):
            yield Finding("warning", f'{key}.labels names "{level}", which no row has.{suggestion(level, levels)}')
