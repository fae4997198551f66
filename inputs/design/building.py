"""Builds Sample A's design from its columns, and refuses one that contradicts itself."""

from __future__ import annotations

import numpy as np

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.estimators.designs.base import Design, QuadraticDesign
from surveyblend.estimators.designs.calibrated import CalibratedDesign
from surveyblend.estimators.designs.independent import PoissonDesign
from surveyblend.estimators.designs.joint import JointProbabilityDesign
from surveyblend.estimators.designs.multistage import MultistageDesign, Units, fractions_in_use, lonely, nest
from surveyblend.estimators.designs.replicates import ReplicateDesign
from surveyblend.estimators.designs.table import TableDesign
from surveyblend.estimators.models.columns import independent_columns
from surveyblend.estimators.numerics.arrays import Floats, Matrix
from surveyblend.inputs.design.joint_probabilities import read_joint_probabilities
from surveyblend.inputs.model_matrix.encoding import encode
from surveyblend.inputs.population.raking import carrying_margins, rake
from surveyblend.inputs.readers.table import Column, match_name
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Replicates
from surveyblend.inputs.validation_rules import in_rows
from surveyblend.inputs.values.categories import as_categories, is_missing, on_rows
from surveyblend.inputs.variables.type_inference import looks_categorical


def build_design(samples: Samples, findings: list[Finding]) -> Design:
    study = samples.plan.study
    if not study.has_a:
        return carrying_margins(samples) if study.margins_only else TableDesign(samples.design.numbers["count"])
    design = _as_drawn(samples, findings)
    return rake(samples, design) if study.probability.rake else design


def _as_drawn(samples: Samples, findings: list[Finding]) -> Design:
    settings, rescale = samples.plan.study.probability, samples.rescaling
    weights = samples.design.numbers[settings.weight] * rescale
    if settings.replicates:
        return _replicated(samples, settings.replicates, weights, rescale)
    design: QuadraticDesign
    if settings.joint_probabilities:
        joint = read_joint_probabilities(samples.sources["joint_probabilities"], len(weights))
        if np.ptp(weights) and np.ptp(joint.diagonal()) and np.corrcoef(joint.diagonal(), weights)[0, 1] > 0:
            raise InputError("probability.joint_probabilities rises with the weights. Put it in the data's row order.")
        design = JointProbabilityDesign(weights, joint, settings.joint_form == "yates-grundy")
    elif settings.sampling == "poisson":
        design = PoissonDesign(weights, _chances(samples, weights)[0][1])
    else:
        design = _multistage(samples, weights, findings)
    return _calibrated(samples, design, settings.calibrated_on) if settings.calibrated_on else design


def _chances(samples: Samples, weights: Floats) -> list[tuple[str, Floats]]:
    """Each stage's column of inclusion probabilities; without any, 1/weight."""
    settings = samples.plan.study.probability
    if settings.inclusion_probabilities:
        return [(name, samples.design.numbers[name]) for name in settings.inclusion_probabilities]
    if len(rows := np.flatnonzero((weights > 0) & (weights < 1 - 1e-9))):
        place = samples.a.table.place(settings.weight)
        raise InputError(
            f"{place}: a weight under 1 {in_rows(rows)} gives no probability. Set inclusion_probabilities."
        )
    return [(settings.weight, np.divide(1, np.maximum(weights, 1), where=weights > 0, out=np.zeros_like(weights)))]


def _multistage(samples: Samples, weights: Floats, findings: list[Finding]) -> MultistageDesign:
    settings, columns, table = samples.plan.study.probability, samples.design, samples.a.table
    rows = np.arange(len(weights))
    given = (
        _chances(samples, weights) if settings.sampling else [(name, columns.numbers[name]) for name in settings.fpc]
    )
    codes = [columns.codes[name].codes for name in settings.clusters]
    strata = columns.codes[settings.strata].codes if settings.strata else np.zeros_like(rows)
    # Each wave is drawn on its own.
    stages = nest(
        strata + (strata.max() + np.int64(1)) * samples.waves(samples.a),
        [*codes, rows] if len(given) > len(codes) or not codes else codes,
    )
    fractions = [np.zeros(len(stage.group)) for stage in stages]
    for depth, (name, values) in enumerate(given):
        fractions[depth] = _fractions(table.place(name), values, stages[depth], bool(settings.sampling))
    used = fractions_in_use(stages, fractions)
    if any((before != after).any() for before, after in zip(fractions, used, strict=True)):
        message = "Where a cluster has one unit drawn from several, it counts as drawn with replacement."
        findings.append(Finding("note", message))
    alone = lonely(stages[0], used[0])
    if alone.all():
        raise InputError(
            f"{table.file}: every stratum has only one cluster. Merge strata, or check strata and clusters."
        )
    if alone.any():
        message = f"{table.place(settings.strata or '')}: a stratum with only one cluster "
        message += f"{in_rows(np.flatnonzero(alone[stages[0].of_row]))}."
        if settings.lonely_clusters in (None, "fail"):
            choices = '"adjust", "average", "certainty" or "remove"'
            names = columns.codes[settings.strata or ""]
            found = first_few(names.levels[code] for code in np.unique(strata[alone[stages[0].of_row]]))
            advice = f"Merge it with another, or set probability.lonely_clusters to {choices}."
            raise InputError(Finding("error", f"{message} {advice}", f"strata: {found}"))
        findings.append(Finding("warning", f'{message} The policy "{settings.lonely_clusters}" applies.'))
    return MultistageDesign(weights, stages, fractions, settings.lonely_clusters or "fail")


def _fractions(place: str, values: Floats, units: Units, unequal: bool) -> Floats:
    """A column of fpc holds sampling fractions if no value is above 1, and population counts otherwise."""
    owner = units.of_row if unequal else units.group[units.of_row]
    first = np.unique(owner, return_index=True)[1]
    if len(rows := np.flatnonzero(~np.isclose(values, values[first][owner], rtol=1e-9, atol=0))):
        within = "its cluster" if unequal else "its stratum, or its cluster of the stage above,"
        advice = "" if unequal else ' For unequal probabilities, use sampling = "brewer" and inclusion_probabilities.'
        raise InputError(f"{place}: the value varies within {within} {in_rows(rows)}.{advice}")
    by_unit = values[first] if unequal else values[first][units.group]
    fractions = by_unit if by_unit.max() <= 1 else units.peers / by_unit
    if len(rows := np.flatnonzero((fractions > 1 + 1e-9)[units.of_row])):
        raise InputError(f"{place}: the population count is below the number sampled {in_rows(rows)}. Correct it.")
    return np.minimum(fractions, 1.0)


def _replicated(samples: Samples, settings: Replicates, weights: Floats, rescale: Floats) -> ReplicateDesign:
    file, count = samples.a.table.file, len(samples.design.replicates)
    if count < 2:
        raise InputError(f"{file}: probability.replicates.columns matches {counted(count, 'column')}; two are needed.")
    if settings.rscales is not None and len(settings.rscales) != count:
        raise InputError(f"probability.replicates.rscales has {len(settings.rscales)} factors for {count} columns.")
    replicates = np.array([samples.design.numbers[name] for name in samples.design.replicates])
    replicates *= weights if settings.multiply else rescale
    if not 0.67 < replicates.sum() / count / weights.sum() < 1.5:
        raise InputError(
            f"{file}: the replicate weights total far more or less than the weight. Set "
            "probability.replicates.multiply = true if, and only if, they are factors to multiply the weight by."
        )
    usual = {
        "jk1": (count - 1) / count,
        "jkn": 1.0,
        "brr": 1 / count,
        "fay": 1 / count / (1 - (settings.rho or 0)) ** 2,
        "bootstrap": 1 / (count - 1),
        "sdr": 4 / count,
    }
    factors = (settings.scale or usual[settings.method]) * np.array(settings.rscales or [1.0] * count)
    mse = settings.method == "sdr" if settings.mse is None else settings.mse
    return ReplicateDesign(weights, replicates, factors, mse, settings.df)


def _calibrated(samples: Samples, design: QuadraticDesign, text: str) -> CalibratedDesign:
    formula, table, rows = samples.plan.formulas[text], samples.a.table, np.flatnonzero(design.weights)
    columns = {}
    for name in formula.names:
        declared = match_name(name, samples.plan.study.variables, "study")
        if (column := samples.a.variables[declared] if declared else table.find(name)) is None:
            raise InputError(f"{table.place(name)} does not exist, but probability.calibrated_on names it.")
        if not declared:
            categorical = looks_categorical(column) or column.decimal == "?"
            column = Column(as_categories(column.values) if categorical else column.numbers())
        if len(missing := rows[is_missing(column.values)[rows]]):
            raise InputError(f"{table.place(name)}: a missing value {in_rows(missing)}. Calibration needs every row.")
        columns[name] = Column(on_rows(column.values, rows), aliases=column.aliases)
    x = encode(formula, [columns], [len(rows)]).matrices[0]
    full = np.zeros((x.width, len(design.weights)))
    full[:, rows] = x.dense()
    waves = samples.waves(samples.a)
    full = np.concatenate([full * (waves == each) for each in np.unique(waves[rows])])
    base = samples.plan.study.probability.base_weight
    base_weights = samples.design.numbers[base] if base else design.weights
    kept = independent_columns(Matrix(full[:, base_weights > 0]).plain_gram)
    return CalibratedDesign(design, full[kept], base_weights)
