"""Keys that contradict each other, or that would have no effect. An option is refused, never ignored."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from surveyblend.errors import suggestion
from surveyblend.estimators import catalogue
from surveyblend.estimators.inference.ladder import Ladder
from surveyblend.estimators.linearisation import needs
from surveyblend.inputs import limits
from surveyblend.inputs.study.keys import SIDES, Domains, Inference, Origin, ProbabilitySample, Solver, Study, Variable
from surveyblend.inputs.values.codes import code_range

_NOT_WITH = {
    "replicates": (
        "strata",
        "clusters",
        "fpc",
        "sampling",
        "joint_probabilities",
        "lonely_clusters",
        "calibrated_on",
    ),
    "joint_probabilities": ("strata", "clusters", "fpc", "sampling", "lonely_clusters"),
    "sampling": ("fpc",),
}
_ONLY_WITH = {
    "inclusion_probabilities": "sampling",
    "joint_form": "joint_probabilities",
    "base_weight": "calibrated_on",
    "lonely_clusters": "strata",
}


def contradictions(study: Study) -> Iterator[str]:
    yield from (f"probability.{problem}" for problem in _design(study.probability))
    yield from _population(study)
    yield from _waves(study)
    if study.probability.rescale_weights and study.population_size is None and study.population is None:
        yield "probability.rescale_weights needs population_size."
    if study.nonprobability.repeats and not study.nonprobability.id:
        yield "nonprobability.repeats applies only together with id."
    if study.nonprobability.id and study.nonprobability.weight:
        yield "nonprobability.weight makes a row several people, so id does not apply. Remove one of them."
    for name, variable in study.variables.items():
        yield from (f"variables.{name}{problem}" for problem in _variable(study, variable))
    for name, outcome in study.outcomes.items():
        for side in SIDES:
            yield from (f"outcomes.{name}.{side}{problem}" for problem in _origin(getattr(outcome, side)))
        yield from (f"outcomes.{name}.bias{problem}" for problem in _bias(study, name))
        yield from (f"outcomes.{name}.{problem}" for problem in _derived(study, name))
        if outcome.range and (outcome.family in ("binomial", "categorical") or outcome.range[0] >= outcome.range[1]):
            yield f"outcomes.{name}.range is [lowest, highest], and does not apply to prevalences."
    if len(study.outcomes) > limits.OUTCOMES:
        yield f"outcomes has more than {limits.OUTCOMES} entries, which is the limit."
    for number, domains in enumerate(study.domains, 1):
        yield from (f"domains[{number}]{problem}" for problem in _domains(domains))
    yield from _inference(study)


def _population(study: Study) -> Iterator[str]:
    population, sample = study.population, study.probability
    if population is None:
        if not study.has_a:
            yield "probability is required, or population in its place."
        if sample.rake:
            yield "probability.rake needs [population]."
        return
    if (population.cells is None) == (population.margins is None):
        yield "population needs cells or margins, and not both."
    if population.surveys and not study.margins_only:
        yield "population.surveys add to population.margins, in a study without [probability]."
    if any(each.path is None for each in population.surveys):
        yield "population.surveys.path is required."
    if sample.rake and (sample.calibrated_on or sample.rescale_weights):
        yield "probability.rake calibrates the weights, so calibrated_on and rescale_weights do not apply."
    if not study.has_a:
        if study.inference.bias == "estimated":
            yield 'inference.bias = "estimated" needs Sample A. With a population table, give each outcome a bias.'
        yield from (
            f"outcomes.{name}.probability needs Sample A." for name, y in study.outcomes.items() if y.probability
        )
    for key in ("select", "learner", "neighbours", "trim") if study.margins_only else ():
        if getattr(study.models, key) is not None:
            yield f"models.{key} needs Sample A or population.cells: margins allow only calibration to their totals."
    if study.margins_only and study.solver != Solver():
        yield "solver has no effect with margins, which allow no Kim-Haziza fit."
    for key in ("disagreement_flag", "disagreement_fallback") * (not study.has_a):
        if getattr(study.inference, key) != getattr(Inference(), key):
            yield f"inference.{key} has no effect without Sample A."
    if study.margins_only and study.inference.variance == "both-correct":
        yield 'inference.variance = "both-correct" does not apply to margins.'


def _waves(study: Study) -> Iterator[str]:
    if (waves := study.waves) is None:
        return
    for name in set(waves.drift) - set(study.outcomes) if isinstance(waves.drift, dict) else ():
        yield f'waves.drift names "{name}", which is no outcome.{suggestion(name, study.outcomes)}'
    if waves.drift is not None and not study.anchors and not any(each.bias for each in study.outcomes.values()):
        yield "waves.drift has no effect unless an outcome is anchored, to Sample A or to a stated bias."
    variable = study.variables.get(waves.variable, Variable())
    if variable.type == "numeric" or variable.missing not in (None, "error"):
        yield f'variables.{waves.variable} tells the waves, so it is categorical, and its missing is "error".'
    for number, domains in enumerate(study.domains, 1):
        if waves.variable in domains.by:
            yield f"domains[{number}].by names {waves.variable}, but each domain is in every wave. Take it out."
    for name, outcome in study.outcomes.items():
        if outcome.bias and outcome.bias.like:
            yield f"outcomes.{name}.bias.like does not apply to waves. Give its mean and sd."


def _design(sample: ProbabilitySample) -> Iterator[str]:
    for key, others in _NOT_WITH.items():
        for other in others:
            if getattr(sample, key) and getattr(sample, other):
                yield f"{other} does not apply together with {key}. Remove one of them."
    for key, needed in _ONLY_WITH.items():
        if getattr(sample, key) and not getattr(sample, needed):
            yield f"{key} applies only together with {needed}."
    if sample.sampling == "poisson" and (sample.clusters or sample.strata):
        yield 'sampling = "poisson" draws each row on its own, so strata and clusters do not apply.'
    if sample.sampling and sample.clusters and not sample.inclusion_probabilities:
        yield "inclusion_probabilities is required with sampling and clusters: one column for each stage."
    for key in ("fpc", "inclusion_probabilities"):
        if len(getattr(sample, key)) > len(sample.clusters) + 1:
            yield f"{key} has more columns than the design has stages."
    if replicates := sample.replicates:
        if (replicates.method == "fay") != (replicates.rho is not None):
            yield 'replicates.rho is required with method = "fay", and applies to no other method.'
        if replicates.method == "jkn" and replicates.rscales is None:
            yield 'replicates.rscales is required with method = "jkn": (n − 1)/n of each replicate\'s stratum.'
        if replicates.rscales is not None and not any(replicates.rscales):
            yield "replicates.rscales needs a factor above zero."


def _variable(study: Study, variable: Variable) -> Iterator[str]:
    for side in (*SIDES, "population"):
        yield from (f".{side}{problem}" for problem in _origin(getattr(variable, side)))
    if variable.population and not study.population:
        yield ".population applies only together with [population]."
    if variable.probability and not study.has_a:
        yield ".probability does not apply without Sample A. For the population table, write population."
    if variable.type == "numeric" and (variable.missing == "level" or variable.levels or variable.bands):
        yield ' is numeric, so levels, bands and missing = "level" do not apply.'
    if (variable.source is None) != (variable.bands is None and variable.recode is None):
        yield " needs both from and bands, or from and recode. One sample's recode goes under that sample's key."
    if variable.bands and variable.recode:
        yield " has both bands and recode. Keep one."
    if variable.type == "numeric" and (variable.recode or variable.labels):
        yield " is numeric, so recode and labels do not apply."
    if variable.source and (variable.probability or variable.nonprobability or variable.levels):
        yield " is made from another variable, so probability, nonprobability and levels do not apply."
    yield from _origin(Origin(recode=variable.recode))
    if variable.source and variable.bands:
        if any(low >= high for low, high in pairwise(variable.bands)):
            yield ".bands must rise: each number is where a band starts."
        source = study.variables.get(variable.source)
        if source and (source.source or source.type == "categorical"):
            yield f'.from must name a numeric variable, and "{variable.source}" is categorical. Group that with recode.'


def _bias(study: Study, name: str) -> Iterator[str]:
    outcome, shares = study.outcomes[name], ("binomial", "categorical")
    if (bias := outcome.bias) is None:
        return
    if bool(bias.like) == (bias.sd is not None) or (bias.like and bias.mean is not None):
        yield " needs sd, with a mean if that is not 0; or else like."
    if outcome.family in shares and max(abs(bias.mean or 0), bias.sd or 0) >= 0.5:
        yield " is in the outcome's units, and a prevalence is a proportion: 2 points are 0.02."
    if outcome.family == "categorical" and bias.mean:
        yield ".mean must be 0, since the categories' biases cancel."
    if bias.like and len(set(bias.like)) < 2:
        yield ".like needs two questions or more."
    for other in bias.like:
        if other == name or other not in study.outcomes:
            yield f'.like names "{other}", which is no other outcome.{suggestion(other, set(study.outcomes) - {name})}'
        elif (study.outcomes[other].family in shares) != (outcome.family in shares):
            yield f'.like names "{other}", but prevalences and means have no common scale.'


def _derived(study: Study, name: str) -> Iterator[str]:
    outcome, other = study.outcomes[name], study.outcomes.get(study.outcomes[name].per or "")
    if outcome.per and (other is None or outcome.per == name):
        advice = suggestion(outcome.per, set(study.outcomes) - {name})
        yield f'per names "{outcome.per}", which is no other outcome.{advice}'
    if other and "categorical" in (outcome.family, other.family):
        yield "per needs two numbers, and a categorical outcome is none."
    if outcome.quantiles and outcome.family in ("binomial", "categorical"):
        yield "quantiles apply to amounts, and not to prevalences."
    if len(set(outcome.quantiles)) < len(outcome.quantiles):
        yield "quantiles has one twice."
    if outcome.labels and outcome.family != "categorical":
        yield "labels names categories, and this outcome has none. Its own name is label."
    if outcome.weight and (not study.has_a or outcome.probability is False):
        yield "weight is a column of Sample A, so it needs answers there."
    if outcome.weight and outcome.missing:
        yield "weight already stands for those who did not answer, so missing does not apply."
    if other and other.missing == "at-random":
        yield f'per does not apply to "{outcome.per}": missing = "at-random" predicts means and not single answers.'
    if other and other.weight != outcome.weight:
        yield f'per needs "{outcome.per}" to have the same weight.'
    for key in (key for key in ("quantiles", "per") if getattr(outcome, key)):
        if outcome.missing == "at-random":
            yield f'{key} does not apply with missing = "at-random", which predicts means and not single answers.'
        if study.waves and study.anchors:
            yield f'{key} cannot be anchored across waves. Set inference.bias = "none".'


def _origin(origin: Origin | bool | None) -> Iterator[str]:
    if not isinstance(origin, Origin):
        return
    if origin.column and origin.expression:
        yield " has both column and expression. Keep one."
    listed = dict.fromkeys(origin.missing_codes, "missing_codes")
    for level, codes in (origin.recode or {}).items():
        for code in codes:
            if (ends := code_range(code)) and ends[0] > ends[1]:
                yield f'.recode has the range "{code}", which must rise.'
            if listed.setdefault(code, f'"{level}"') != f'"{level}"':
                yield f'.recode lists {code!r} under "{level}", but it is also under {listed[code]}.'


def _domains(domains: Domains) -> Iterator[str]:
    if domains.by and (domains.size or (domains.name and not domains.where)):
        yield " has by, which makes several domains: give their sizes as a file in sizes, and name only a where."
    if not domains.by and not domains.where:
        yield " needs by or where."
    if domains.sizes and not domains.by:
        yield ".sizes applies only with by. For one domain, use size."
    if len(set(domains.by)) < len(domains.by):
        yield ".by names a variable twice."


def _inference(study: Study) -> Iterator[str]:
    inference = study.inference
    chosen = [("inference.headline", name) for name in inference.headline]
    chosen += [("differences.estimator", each.estimator) for each in study.differences if each.estimator is not None]
    any_size = (
        study.population_size or study.population or any(domains.size or domains.sizes for domains in study.domains)
    )
    for key, name in chosen:
        if (estimator := catalogue.ESTIMATORS.get(name)) is None:
            yield f'{key} names "{name}", which is no estimator.{suggestion(name, catalogue.ESTIMATORS)}'
        elif name in catalogue.POOLED:
            if key == "inference.headline" or not study.anchors:
                yield f'{key} cannot name {name}. Set inference.bias = "estimated", which makes it the headline.'
        elif (option := estimator.parts[-1].option) and getattr(study.models, option) is None:
            yield f"{key} names {name}, which needs models.{option}."
        elif unfit := estimator.parts[-1].unfit:
            yield f"{key} cannot be {name}, which {unfit}."
        elif needs.SIZE in estimator.needs and not any_size:
            yield f"{key} names {name}, which needs population_size or the domains' sizes."
    ladder_serves = any(outcome.probability is False for outcome in study.outcomes.values())
    if study.anchors and inference.ladder.entries != Ladder.entries and not ladder_serves:
        yield 'inference.headline has no effect with bias = "estimated", unless an outcome has probability = false.'
    if inference.seed is not None and not (
        inference.bootstrap or study.models.select or study.models.learner is not None
    ):
        yield "inference.seed applies only together with bootstrap, models.select or models.learner."
    families = {outcome.family for outcome in study.outcomes.values()}
    if inference.interval == "korn-graubard" and not families & {"binomial", "categorical"}:
        yield 'inference.interval = "korn-graubard" is for prevalences, and no outcome is one.'
    if any(each.between[0] == each.between[1] for each in study.differences):
        yield "differences.between needs two different domains."
