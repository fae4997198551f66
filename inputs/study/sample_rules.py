"""The rules between a study's keys on its samples, its survey design and its population table.

Each function yields a sentence for each rule that is broken, starting with the key at fault. Sample A is the
probability sample, under `[probability]`. A population table may serve beside it or in its place. That table has either
cells (a count for every combination of the variables) or only margins (counts for one or a few variables at a time).
"""

from __future__ import annotations

from collections.abc import Iterator

from surveyblend.inputs.study.keys import Inference, ProbabilitySample, Replicates, Solver, Study

# Keys of [probability] that each describe the design in their own way, and the keys that they therefore exclude.
_EXCLUDES = {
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
# Keys of [probability] that mean nothing without another.
_REQUIRES = {
    "inclusion_probabilities": "sampling",
    "joint_form": "joint_probabilities",
    "base_weight": "calibrated_on",
    "lonely_clusters": "strata",
}


def design_problems(sample: ProbabilitySample) -> Iterator[str]:
    """Yield what is wrong with the keys that describe Sample A's design."""
    for key, excluded_keys in _EXCLUDES.items():
        for excluded in excluded_keys:
            if getattr(sample, key) and getattr(sample, excluded):
                yield f"probability.{excluded} does not apply together with {key}. Remove one of them."
    for key, required in _REQUIRES.items():
        if getattr(sample, key) and not getattr(sample, required):
            yield f"probability.{key} applies only together with {required}."

    if sample.sampling == "poisson" and (sample.clusters or sample.strata):
        yield 'probability.sampling = "poisson" draws each row on its own, so strata and clusters do not apply.'
    if sample.sampling and sample.clusters and not sample.inclusion_probabilities:
        yield "probability.inclusion_probabilities is required with sampling and clusters: one column for each stage."

    stage_count = len(sample.clusters) + 1  # the rows themselves are the last stage
    for key in ("fpc", "inclusion_probabilities"):
        if len(getattr(sample, key)) > stage_count:
            yield f"probability.{key} has more columns than the design has stages."

    if sample.replicates is not None:
        yield from _replicate_problems(sample.replicates, key="probability.replicates")


def _replicate_problems(replicates: Replicates, key: str) -> Iterator[str]:
    is_fay = replicates.method == "fay"
    has_rho = replicates.rho is not None
    if is_fay != has_rho:
        yield f'{key}.rho is required with method = "fay", and applies to no other method.'
    if replicates.method == "jkn" and replicates.rscales is None:
        yield f'{key}.rscales is required with method = "jkn": (n − 1)/n of each replicate\'s stratum.'
    if replicates.rscales is not None and not any(replicates.rscales):
        yield f"{key}.rscales needs a factor above zero."


def weight_and_id_problems(study: Study) -> Iterator[str]:
    """Yield what is wrong with the keys that say how many people a row of either sample stands for."""
    if study.probability.rescale_weights and study.population_size is None and study.population is None:
        yield "probability.rescale_weights needs population_size."

    sample_b = study.nonprobability
    if sample_b.repeats and not sample_b.id:
        yield "nonprobability.repeats applies only together with id."
    if sample_b.id and sample_b.weight:
        yield "nonprobability.weight makes a row several people, so id does not apply. Remove one of them."


def population_problems(study: Study) -> Iterator[str]:
    """Yield what is wrong with the population table, and with the keys that depend on having it or Sample A."""
    population = study.population
    sample_a = study.probability
    if population is None:
        if not study.has_a:
            yield "probability is required, or population in its place."
        if sample_a.rake:
            yield "probability.rake needs [population]."
        return

    has_cells = population.cells is not None
    has_margins = population.margins is not None
    if has_cells == has_margins:
        yield "population needs cells or margins, and not both."
    if population.surveys and not study.margins_only:
        yield "population.surveys add to population.margins, in a study without [probability]."
    if any(survey.path is None for survey in population.surveys):
        yield "population.surveys.path is required."
    if sample_a.rake and (sample_a.calibrated_on or sample_a.rescale_weights):
        yield "probability.rake calibrates the weights, so calibrated_on and rescale_weights do not apply."

    if not study.has_a:
        yield from _problems_without_sample_a(study)


def _problems_without_sample_a(study: Study) -> Iterator[str]:
    """Yield the keys that a population table cannot serve. It holds no answers, and margins hold no rows either."""
    if study.inference.bias == "estimated":
        yield 'inference.bias = "estimated" needs Sample A. With a population table, give each outcome a bias.'
    for name, outcome in study.outcomes.items():
        if outcome.probability:
            yield f"outcomes.{name}.probability needs Sample A."

    if study.margins_only:
        for key in ("select", "learner", "neighbours", "trim"):
            if getattr(study.models, key) is not None:
                reason = "margins allow only calibration to their totals"
                yield f"models.{key} needs Sample A or population.cells: {reason}."
        if study.solver != Solver():
            yield "solver has no effect with margins, which allow no Kim-Haziza fit."

    defaults = Inference()
    for key in ("disagreement_flag", "disagreement_fallback"):
        if getattr(study.inference, key) != getattr(defaults, key):
            yield f"inference.{key} has no effect without Sample A."

    if study.margins_only and study.inference.variance == "both-correct":
        yield 'inference.variance = "both-correct" does not apply to margins.'
