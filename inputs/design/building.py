"""Builds the designs that variances are computed from: Sample A's sampling design, and Sample B's clusters.

A design holds the weights, and gives the covariance of weighted totals. This file chooses the kind of design from the
keys under `[probability]`. Each kind's builder refuses columns that contradict it.
"""

from __future__ import annotations

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.estimators.designs.base import Design, QuadraticDesign
from surveyblend.estimators.designs.clustering import Clusters
from surveyblend.estimators.designs.independent import PoissonDesign
from surveyblend.estimators.designs.joint import JointProbabilityDesign
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.design.calibration import calibrated_design
from surveyblend.inputs.design.joint_probabilities import read_joint_probabilities
from surveyblend.inputs.design.replicate_weights import replicate_design
from surveyblend.inputs.design.stages import inclusion_probabilities, multistage_design
from surveyblend.inputs.population.raking import rake_sample_a
from surveyblend.inputs.population.stand_in import stand_in_design
from surveyblend.inputs.samples import Samples


def build_design(samples: Samples, findings: list[Finding]) -> Design:
    """Return Sample A's design, raked if the study asks; or the design of the population table that replaces A."""
    study = samples.plan.study
    if not study.has_a:
        return stand_in_design(samples)

    design = _design_as_published(samples, findings)
    return rake_sample_a(samples, design) if study.probability.rake else design


def build_clusters_of_b(samples: Samples) -> Clusters | None:
    """Return the clusters of Sample B's rows in use, such as clinics or repeated people; None if there are none."""
    people = samples.b.people
    if people is None or people.clusters is None:
        return None

    cluster_of_row = people.clusters[samples.b.in_use.rows] + 1  # a missing cluster's code is −1
    if cluster_of_row.min() == cluster_of_row.max():
        raise InputError(f"{samples.b.table.file} has only one cluster. Check nonprobability.clusters and id.")
    return Clusters(cluster_of_row)


def _design_as_published(samples: Samples, findings: list[Finding]) -> Design:
    """Return the design that Sample A's own columns describe, with any calibration that its publisher did."""
    settings = samples.plan.study.probability
    weights = samples.design.weights * samples.rescaling
    if settings.replicates:
        return replicate_design(samples, settings.replicates, weights)

    design: QuadraticDesign
    if settings.joint_probabilities:
        design = _joint_probability_design(samples, weights)
    elif settings.sampling == "poisson":
        only_stage = inclusion_probabilities(samples, weights)[0]
        design = PoissonDesign(weights, only_stage.values)
    else:
        design = multistage_design(samples, weights, findings)

    if settings.calibrated_on:
        return calibrated_design(samples, design, settings.calibrated_on)
    return design


def _joint_probability_design(samples: Samples, weights: Floats) -> JointProbabilityDesign:
    joint = read_joint_probabilities(samples.sources["joint_probabilities"], len(weights))

    # A weight is about 1/π, so the two are negatively correlated unless the files' rows are in different orders.
    probabilities = joint.diagonal()
    both_vary = np.ptp(weights) and np.ptp(probabilities)
    if both_vary and np.corrcoef(probabilities, weights)[0, 1] > 0:
        raise InputError("probability.joint_probabilities rises with the weights. Put it in the data's row order.")

    yates_grundy = samples.plan.study.probability.joint_form == "yates-grundy"
    return JointProbabilityDesign(weights, joint, yates_grundy)
