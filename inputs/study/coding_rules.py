"""The rules between the keys of one variable or one outcome of a study.

Each function yields a sentence for each rule that is broken, starting with the key at fault; `key` is the full name of
the table that is being checked. An origin says where one file holds the variable or outcome, and how it is coded there.
A variable may instead be made `from` another, which is its `source`. Sample A is the probability sample.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

from surveyblend.errors import suggestion
from surveyblend.inputs.study.column_lists import column_names
from surveyblend.inputs.study.keys import SIDES, Code, Origin, Outcome, Recode, Study, Variable
from surveyblend.inputs.values.codes import code_range

PREVALENCE_FAMILIES = ("binomial", "categorical")  # their estimates are proportions; the other families' are means
_IMPLAUSIBLE_BIAS = 0.5  # in a prevalence; this much was surely meant as percentage points


def variable_problems(study: Study, name: str) -> Iterator[str]:
    """Yield what is wrong with `[variables.NAME]`."""
    variable = study.variables[name]
    key = f"variables.{name}"

    for file in (*SIDES, "population"):
        yield from _origin_problems(getattr(variable, file), f"{key}.{file}")
    if variable.population and not study.population and not study.areas:
        yield f"{key}.population applies only together with [population] or [areas]."
    if variable.probability and not study.has_a:
        yield f"{key}.probability does not apply without Sample A. For the population table, write population."

    is_numeric = variable.type == "numeric"
    if is_numeric and (variable.missing == "level" or variable.levels or variable.bands):
        yield f'{key} is numeric, so levels, bands and missing = "level" do not apply.'

    has_source = variable.source is not None
    has_grouping = variable.bands is not None or variable.recode is not None
    if has_source != has_grouping:
        yield f"{key} needs both from and bands, or from and recode. One sample's recode goes under that sample's key."
    if variable.bands and variable.recode:
        yield f"{key} has both bands and recode. Keep one."
    if is_numeric and (variable.recode or variable.labels):
        yield f"{key} is numeric, so recode and labels do not apply."
    if has_source and (variable.probability or variable.nonprobability or variable.levels):
        yield f"{key} is made from another variable, so probability, nonprobability and levels do not apply."

    if variable.recode:
        yield from _recode_problems(variable.recode, missing_codes=(), key=key)
    yield from _band_problems(study, variable, key)


def _band_problems(study: Study, variable: Variable, key: str) -> Iterator[str]:
    if not variable.source or not variable.bands:
        return

    if any(start >= next_start for start, next_start in pairwise(variable.bands)):
        yield f"{key}.bands must rise: each number is where a band starts."

    # A variable that is itself made from another is categorical too.
    source = study.variables.get(variable.source)
    if source is not None and (source.source or source.type == "categorical"):
        advice = "Group that with recode."
        yield f'{key}.from must name a numeric variable, and "{variable.source}" is categorical. {advice}'


def _origin_problems(origin: Origin | bool | None, key: str) -> Iterator[str]:
    if not isinstance(origin, Origin):
        return
    if origin.column and origin.expression:
        yield f"{key} has both column and expression. Keep one."
    if origin.recode:
        yield from _recode_problems(origin.recode, origin.missing_codes, key)


def _recode_problems(recode: Recode, missing_codes: Sequence[Code], key: str) -> Iterator[str]:
    """Yield each range that falls, and each code that is given two meanings."""
    first_listed_under = dict.fromkeys(missing_codes, "missing_codes")
    for level, codes in recode.items():
        quoted_level = f'"{level}"'
        for code in codes:
            ends = code_range(code)
            if ends is not None and ends.lowest > ends.highest:
                yield f'{key}.recode has the range "{code}", which must rise.'

            first_place = first_listed_under.setdefault(code, quoted_level)
            if first_place != quoted_level:
                yield f"{key}.recode lists {code!r} under {quoted_level}, but it is also under {first_place}."


def outcome_problems(study: Study, name: str) -> Iterator[str]:
    """Yield what is wrong with `[outcomes.NAME]`."""
    outcome = study.outcomes[name]
    key = f"outcomes.{name}"

    for side in SIDES:
        yield from _origin_problems(getattr(outcome, side), f"{key}.{side}")
    yield from _bias_problems(study, name, f"{key}.bias")
    yield from _ratio_problems(study, name, f"{key}.per")

    if outcome.quantiles and _is_prevalence(outcome):
        yield f"{key}.quantiles apply to amounts, and not to prevalences."
    if len(set(outcome.quantiles)) < len(outcome.quantiles):
        yield f"{key}.quantiles has one twice."
    if outcome.labels and outcome.family != "categorical":
        yield f"{key}.labels names categories, and this outcome has none. Its own name is label."

    is_in_sample_a = study.has_a and outcome.probability is not False
    if outcome.weight and not is_in_sample_a:
        yield f"{key}.weight is a column of Sample A, so it needs answers there."
    if outcome.weight and outcome.missing:
        yield f"{key}.weight already stands for those who did not answer, so missing does not apply."

    yield from _single_answer_problems(study, outcome, key)

    if outcome.range:
        lowest, highest = outcome.range
        if _is_prevalence(outcome) or lowest >= highest:
            yield f"{key}.range is [lowest, highest], and does not apply to prevalences."


def _is_prevalence(outcome: Outcome) -> bool:
    return outcome.family in PREVALENCE_FAMILIES


def _other_outcomes(study: Study, name: str) -> list[str]:
    return [other for other in study.outcomes if other != name]


def _bias_problems(study: Study, name: str, key: str) -> Iterator[str]:
    """Check what the study states of the nonprobability sample's bias: a mean and sd, or outcomes that are like it."""
    outcome = study.outcomes[name]
    bias = outcome.bias
    if bias is None:
        return

    is_by_numbers = bias.sd is not None and not bias.like
    is_by_likeness = bool(bias.like) and bias.sd is None and bias.mean is None
    if not (is_by_numbers or is_by_likeness):
        yield f"{key} needs sd, with a mean if that is not 0; or else like."

    largest_number = max(abs(bias.mean or 0), bias.sd or 0)
    if _is_prevalence(outcome) and largest_number >= _IMPLAUSIBLE_BIAS:
        yield f"{key} is in the outcome's units, and a prevalence is a proportion: 2 points are 0.02."
    if outcome.family == "categorical" and bias.mean:
        yield f"{key}.mean must be 0, since the categories' biases cancel."

    if bias.like and len(set(bias.like)) < 2:
        yield f"{key}.like needs two questions or more."
    others = _other_outcomes(study, name)
    for other in bias.like:
        if other not in others:
            yield f'{key}.like names "{other}", which is no other outcome.{suggestion(other, others)}'
        elif _is_prevalence(study.outcomes[other]) != _is_prevalence(outcome):
            yield f'{key}.like names "{other}", but prevalences and means have no common scale.'


def _ratio_problems(study: Study, name: str, key: str) -> Iterator[str]:
    """Check that `per` names an outcome that can be the denominator of a ratio."""
    outcome = study.outcomes[name]
    if outcome.per is None:
        return

    others = _other_outcomes(study, name)
    if outcome.per not in others:
        yield f'{key} names "{outcome.per}", which is no other outcome.{suggestion(outcome.per, others)}'

    denominator = study.outcomes.get(outcome.per)
    if denominator is not None and "categorical" in (outcome.family, denominator.family):
        yield f"{key} needs two numbers, and a categorical outcome is none."


def _single_answer_problems(study: Study, outcome: Outcome, key: str) -> Iterator[str]:
    """Check quantiles and ratios, which are computed from each row's own answers and weight."""
    predicts_means = "predicts means and not single answers"

    denominator = study.outcomes.get(outcome.per) if outcome.per else None
    if denominator is not None:
        if denominator.missing == "at-random":
            yield f'{key}.per does not apply to "{outcome.per}": missing = "at-random" {predicts_means}.'
        if set(column_names(denominator.weight)) != set(column_names(outcome.weight)):
            yield f'{key}.per needs "{outcome.per}" to have the same weight.'

    for option in ("quantiles", "per"):
        if not getattr(outcome, option):
            continue
        if outcome.missing == "at-random":
            yield f'{key}.{option} does not apply with missing = "at-random", which {predicts_means}.'
        if study.waves and study.anchors:
            yield f'{key}.{option} cannot be anchored across waves. Set inference.bias = "none".'
