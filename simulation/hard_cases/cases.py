"""The hard cases, by name. A name also seeds its draws, so adding a case changes no other."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from surveyblend.simulation.hard_cases import amounts, designs, patterns, seasons
from surveyblend.simulation.hard_cases.trials import Trial

Cases = dict[str, Callable[[np.random.Generator], Trial]]

# The multilevel estimator takes these too.
MULTILEVEL_CASES: Cases = {
    "half of the schools, mean": partial(designs.half_of_the_schools, family="gaussian"),
    "half of the schools, prevalence": partial(designs.half_of_the_schools, family="binomial"),
    "undersampled group": designs.undersampled_group,
    "two clustered domains, mean": partial(designs.two_clustered_domains, family="gaussian"),
    "two clustered domains, prevalence": partial(designs.two_clustered_domains, family="binomial"),
    "one varied domain": designs.one_varied_domain,
    "calibrated overall": partial(designs.calibrated_on_a_predictor, domain_count=2, within_domains=False),
    "calibrated within domains": partial(designs.calibrated_on_a_predictor, domain_count=4, within_domains=True),
    "districts of whole clusters": designs.districts_of_whole_clusters,
    "clusters across domains": designs.clusters_across_domains,
    "income 10% low": partial(patterns.amount_on_the_log_scale, family="gamma", additive=False),
    "count 15% high": partial(patterns.amount_on_the_log_scale, family="poisson", additive=False),
    "income low by a constant": partial(patterns.amount_on_the_log_scale, family="gamma", additive=True),
    "count high by a constant": partial(patterns.amount_on_the_log_scale, family="poisson", additive=True),
    "two sexes and a few others": patterns.two_sexes_and_a_few_others,
    "bias that grows with age": patterns.bias_that_grows_with_age,
    "district minus its region of 2": partial(patterns.district_and_its_region, districts_per_region=2),
    "district minus its region of 5": partial(patterns.district_and_its_region, districts_per_region=5),
    "from 50 minus from 52": patterns.nearly_the_same_ages,
    "anchored lognormal mean, log SD 1": partial(amounts.skewed_anchored_mean, log_sd=1.0),
}

# These have waves or quantiles, or judge Sample A alone.
CASES: Cases = MULTILEVEL_CASES | {
    "domain minus its whole, surveyed wave": partial(seasons.domain_and_its_whole, month=1),
    "domain minus its whole, later wave": partial(seasons.domain_and_its_whole, month=3),
    "rounded medians": amounts.rounded_medians,
    "median days of illness": amounts.median_days_of_illness,
    "medians in areas": amounts.medians_in_areas,
    "median far from the rest": amounts.median_far_from_the_rest,
    "seasonal bias": seasons.seasonal_bias,
    "lognormal mean, log SD 0.75": partial(amounts.skewed_mean, log_sd=0.75),
    "lognormal mean, log SD 1": partial(amounts.skewed_mean, log_sd=1.0),
}
