"""Rakes weights to the population's margins, and returns a design whose variance allows for that.

Raking multiplies each weight by exp(λ'x), where x has a constant and a column for each count of the margins, and λ is
such that the weighted totals of x are those counts. It is applied to Sample A if the study asks, and to Sample B's rows
if the margins stand in for Sample A.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from surveyblend.estimators.designs.base import Design, QuadraticDesign
from surveyblend.estimators.designs.calibrated import CalibratedDesign
from surveyblend.estimators.designs.replicates import ReplicateDesign
from surveyblend.estimators.designs.table import TableDesign
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.newton import solve_linear
from surveyblend.inputs.population.raking_problems import RakingProblem, raking_problems
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.samples import Samples


def rake_sample_a(samples: Samples, design: Design) -> Design:
    """Return a copy of Sample A's design with raked weights. Rows that are not in use keep theirs.

    Replicate weights are each raked in the same way. Any other design gets the variance of calibrated weights.
    """
    problems = raking_problems(samples, "Sample A")
    raked_design = copy(design)
    raked_design.weights = design.weights.copy()
    for problem in problems:
        raked_design.weights[problem.rows] = problem.solve(design.weights, "Sample A")

    if isinstance(raked_design, ReplicateDesign):
        raked_design.replicates = _raked_replicates(raked_design.replicates, problems)
        return raked_design

    assert isinstance(raked_design, QuadraticDesign)
    x = np.concatenate([_x_on_whole_file(problem, len(design.weights)) for problem in problems])
    return CalibratedDesign(raked_design, x, design.weights)


def _raked_replicates(replicates: Floats, problems: Sequence[RakingProblem]) -> Floats:
    raked_replicates = replicates.copy()
    for problem in problems:
        for number, replicate in enumerate(raked_replicates, 1):
            replicate[problem.rows] = problem.solve(replicate, f"Replicate {number} of Sample A")
    return raked_replicates


def _x_on_whole_file(problem: RakingProblem, row_count: int) -> Floats:
    """Return one wave's x, with zeros on the rows outside that wave or not in use."""
    x = np.zeros((problem.x.width, row_count))
    x[:, problem.rows] = problem.x.dense()
    return x


def rake_sample_b(samples: Samples) -> TableDesign:
    """Return the design in which Sample B's rows, raked to the margins, stand in for Sample A.

    A total over these rows is known only through its regression on x. It has no sampling error unless some margins
    come from further surveys. An error e in the totals of x changes each raked weight w by the share
    x' (Σ w x x')⁻¹ e, and the design keeps those shares for each independent error.
    """
    population = samples.population
    assert population is not None
    people_in_row = samples.design.numbers["count"]
    errors_of_totals = _independent_errors_of_totals(population)

    weights = np.zeros(len(people_in_row))
    relative_changes = np.zeros((len(errors_of_totals), len(people_in_row)))
    for problem in raking_problems(samples, "Sample B"):
        weights[problem.rows] = problem.solve(people_in_row, "Sample B")
        if len(errors_of_totals):
            gram = problem.x.gram(weights[problem.rows])
            changes_in_lambda = solve_linear(gram, errors_of_totals[:, problem.kept_columns].T).T
            relative_changes[:, problem.rows] = problem.x.dot(changes_in_lambda)

    survey_dfs = [survey.degrees_of_freedom(np.arange(len(survey.weights))) for survey in population.surveys]
    return TableDesign(weights, relative_changes, min(survey_dfs, default=np.inf))


def _independent_errors_of_totals(population: Population) -> Floats:
    """Return a square root of the covariance of the totals of x, from the further surveys' sampling error.

    Each line is an independent error of variance 1, and holds what that error adds to each total. The surveys are
    independent of each other, so each gives lines of its own. With no surveys there are no lines.
    """
    total_count = 1 + sum(len(margin.counts) for margin in population.margins)
    errors = [np.zeros((0, total_count))]
    for survey, design in enumerate(population.surveys):
        row_count = len(design.weights)
        scores = _scores_of_totals(population, survey, row_count)
        covariance = design.covariance(np.arange(row_count), scores, [None] * total_count)

        variances, directions = np.linalg.eigh(covariance)
        scaled_directions = directions * np.sqrt(variances.clip(0))
        errors.append(scaled_directions.T[variances > 0])
    return np.concatenate(errors)


def _scores_of_totals(population: Population, survey: int, row_count: int) -> Floats:
    """Return each total's scores on one survey's rows. They are zero for a total that comes from elsewhere."""
    scores = [np.zeros((1, row_count))]  # the population's size is exact
    for margin in population.margins:
        if margin.survey_scores is not None and margin.survey_scores.survey == survey:
            scores.append(margin.survey_scores.scores)
        else:
            scores.append(np.zeros((len(margin.counts), row_count)))
    return np.concatenate(scores)
