"""Finds the keys of a study that contradict each other, or that would have no effect.

An option is refused, never ignored. Each rule yields one sentence, which starts with the key at fault. The rules on the
samples and the population table are in `sample_rules`, and those on variables and outcomes in `coding_rules`. Those on
waves, domains and inference are here.

Sample A is the probability sample. An anchored outcome is one whose estimate allows for the bias of the other sample,
B. The headline is the estimate to publish, and the ladder is the list of estimators from which it is chosen.
"""

from __future__ import annotations

from collections.abc import Iterator

from surveyblend.errors import suggestion
from surveyblend.estimators import catalogue
from surveyblend.estimators.inference.ladder import Ladder
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.inputs import limits
from surveyblend.inputs.study.coding_rules import PREVALENCE_FAMILIES, outcome_problems, variable_problems
from surveyblend.inputs.study.comparison_rules import comparison_problems
from surveyblend.inputs.study.keys import Domains, Study, Variable
from surveyblend.inputs.study.multilevel_rules import multilevel_problems
from surveyblend.inputs.study.sample_rules import design_problems, population_problems, weight_and_id_problems


def contradictions(study: Study) -> Iterator[str]:
    """Yield a sentence for each rule that the study breaks. No data is needed to tell."""
    yield from design_problems(study.probability)
    yield from population_problems(study)
    yield from _wave_problems(study)
    yield from multilevel_problems(study)
    yield from comparison_problems(study)
    yield from weight_and_id_problems(study)

    for name in study.variables:
        yield from variable_problems(study, name)
    for name in study.outcomes:
        yield from outcome_problems(study, name)
    if len(study.outcomes) > limits.OUTCOMES:
        yield f"outcomes has more than {limits.OUTCOMES} entries, which is the limit."

    for number, domains in enumerate(study.domains, start=1):
        yield from _domain_problems(domains, key=f"domains[{number}]")

    for name in study.inference.headline:
        yield from _estimator_problems(study, name, key="inference.headline")
    for difference in study.differences:
        if difference.estimator is not None:
            yield from _estimator_problems(study, difference.estimator, key="differences.estimator")
    for trend in study.trends:
        if trend.estimator is not None:
            yield from _estimator_problems(study, trend.estimator, key="trends.estimator")

    yield from _inference_problems(study)
    if any(difference.between[0] == difference.between[1] for difference in study.differences):
        yield "differences.between needs two different domains."


def _wave_problems(study: Study) -> Iterator[str]:
    waves = study.waves
    if waves is None:
        return

    if isinstance(waves.drift, dict):
        for name in waves.drift:
            if name not in study.outcomes:
                yield f'waves.drift names "{name}", which is no outcome.{suggestion(name, study.outcomes)}'

    any_anchored = study.anchors or any(outcome.bias for outcome in study.outcomes.values())
    if waves.drift is not None and not any_anchored:
        yield "waves.drift has no effect unless an outcome is anchored, to Sample A or to a stated bias."

    variable = study.variables.get(waves.variable, Variable())
    if variable.type == "numeric" or variable.missing not in (None, "error"):
        yield f'variables.{waves.variable} tells the waves, so it is categorical, and its missing is "error".'

    for number, domains in enumerate(study.domains, start=1):
        if waves.variable in domains.by:
            yield f"domains[{number}].by names {waves.variable}, but each domain is in every wave. Take it out."

    for name, outcome in study.outcomes.items():
        if outcome.bias and outcome.bias.like:
            yield f"outcomes.{name}.bias.like does not apply to waves. Give its mean and sd."


def _domain_problems(domains: Domains, key: str) -> Iterator[str]:
    has_keys_of_one_domain = domains.size or (domains.name and not domains.where)
    if domains.by and has_keys_of_one_domain:
        yield f"{key} has by, which makes several domains: give their sizes as a file in sizes, and name only a where."
    if not domains.by and not domains.where:
        yield f"{key} needs by or where."
    if domains.sizes and not domains.by:
        yield f"{key}.sizes applies only with by. For one domain, use size."
    if len(set(domains.by)) < len(domains.by):
        yield f"{key}.by names a variable twice."


def _estimator_problems(study: Study, name: str, key: str) -> Iterator[str]:
    """Yield the first reason, if any, why the key `key` may not name this estimator."""
    estimator = catalogue.ESTIMATORS.get(name)
    if estimator is None:
        yield f'{key} names "{name}", which is no estimator.{suggestion(name, catalogue.ESTIMATORS)}'
        return

    if name == MULTILEVEL.name:
        if key == "inference.headline" or study.multilevel is None:
            yield f"{key} cannot name {name}. Add [multilevel], which makes it the headline."
        return
    if name in catalogue.POOLED:  # it pools the domains, and so is on no ladder; a difference may use it if it runs
        if key == "inference.headline" or not study.anchors:
            yield f'{key} cannot name {name}. Set inference.bias = "estimated", which makes it the headline.'
        return

    # A combined estimator's last part is the one from Sample B. Any other estimator is its own only part.
    last_part = estimator.parts[-1]
    if last_part.option and getattr(study.models, last_part.option) is None:
        yield f"{key} names {name}, which needs models.{last_part.option}."
    elif last_part.unfit:
        yield f"{key} cannot be {name}, which {last_part.unfit}."
    elif needs.SIZE in estimator.needs and not _knows_any_size(study):
        yield f"{key} names {name}, which needs population_size or the domains' sizes."


def _knows_any_size(study: Study) -> bool:
    if study.population_size or study.population:
        return True
    return any(domains.size or domains.sizes for domains in study.domains)


def _inference_problems(study: Study) -> Iterator[str]:
    inference = study.inference
    outcomes = study.outcomes.values()

    # In an anchored study, the ladder serves only the outcomes that Sample A lacks.
    has_own_ladder = inference.ladder.entries != Ladder.entries
    any_outcome_only_in_b = any(outcome.probability is False for outcome in outcomes)
    if study.anchors and has_own_ladder and not any_outcome_only_in_b:
        yield 'inference.headline has no effect with bias = "estimated", unless an outcome has probability = false.'

    draws_at_random = inference.bootstrap or study.models.select or study.models.learner is not None
    if inference.seed is not None and not draws_at_random:
        yield "inference.seed applies only together with bootstrap, models.select or models.learner."

    any_prevalence = any(outcome.family in PREVALENCE_FAMILIES for outcome in outcomes)
    if inference.interval == "korn-graubard" and not any_prevalence:
        yield 'inference.interval = "korn-graubard" is for prevalences, and no outcome is one.'
