"""The rules on a study's `[multilevel]` and `[areas]`, and on the keys that only they use."""

from __future__ import annotations

from collections.abc import Iterator

from surveyblend.inputs.study.keys import Reading, Study


def multilevel_problems(study: Study) -> Iterator[str]:
    """Yield a sentence for each of these rules that the study breaks."""
    yield from _area_problems(study)
    for name, variable in study.variables.items():
        if variable.ordered is not None and variable.type == "numeric":
            yield f"variables.{name}.ordered is for categories. A number has its order already."

    if study.multilevel is None:
        if study.nonprobability.source:
            yield "nonprobability.source applies only together with [multilevel], which gives each source its own bias."
        return

    if study.waves:
        yield (
            "multilevel does not apply to waves: the model has no term for time, nor for a bias that drifts. "
            "Take one of the two out, or run each wave as a study of its own."
        )
    if study.margins_only:
        yield (
            "multilevel needs Sample A or population.cells. It predicts for each combination of the variables, and "
            "margins do not say how many people each combination has."
        )
    for name, outcome in study.outcomes.items():
        if outcome.quantiles:
            yield (
                f"outcomes.{name}.quantiles does not apply with [multilevel], which models means and not whole "
                "distributions. Estimate the quantiles in a study without it."
            )
        if outcome.per and study.inference.bias is None:
            yield (
                f"outcomes.{name}.per asks for a ratio, which the multilevel model does not give. Choose its headline "
                'with inference.bias: "estimated" allows for a bias in Sample B, and "none" does not.'
            )


def _area_problems(study: Study) -> Iterator[str]:
    areas = study.areas
    if areas is None:
        return
    if areas.path is None and areas.shapes is None:
        yield "areas needs path, for what is known of each area, or shapes, for maps."
    if areas.shapes is not None and study.waves:
        yield "areas.shapes does not apply to waves, in each of which an area has another figure."
    if areas.path is None:
        for key in Reading.model_fields:
            if getattr(areas, key) is not None:
                yield f"areas.{key} applies only together with areas.path."
    if areas.path is not None and study.margins_only:
        yield "areas.path needs Sample A or population.cells. Margins have no rows to give an area's variables to."
