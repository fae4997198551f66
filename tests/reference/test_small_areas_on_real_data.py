"""The multilevel estimator on real surveys whose truth is known. `make real-surveys` measures it at full length."""

import numpy as np
import pytest

from support import real_surveys
from support.real_surveys import beside_certified_result, election_panel, election_study, estimate_quietly
from support.shared import needs_shared

pytestmark = needs_shared


@pytest.mark.parametrize(("rows", "most_error"), [(None, 0.047), (3000, 0.054)])
def test_the_states_of_2016_come_near_their_certified_results(rows, most_error):
    states = beside_certified_result(estimate_quietly(election_study(), nonprobability=election_panel(rows)).headline)
    assert len(states) == 50 and set(states.estimator) == {"Multilevel"}
    assert np.sqrt(np.mean((states.estimate - states.truth) ** 2)) <= most_error
    assert states.truth.between(states.ci_low, states.ci_high).mean() >= 0.86


def test_areas_of_the_health_survey_can_be_shown(tmp_path):
    people = real_surveys.health_population()
    a, b = real_surveys.draw_health_samples(people, np.random.default_rng(0))
    study = real_surveys.health_study(real_surveys.write_health_cells(people, tmp_path / "cells.csv"))
    headline = estimate_quietly(study, probability=a, nonprobability=b).headline

    areas = headline.query("grouping == 'area'").join(
        real_surveys.domain_means(people).rename("truth"), on=["outcome", "domain"]
    )
    shown = areas[areas.reliability == "show"]
    assert len(shown) > len(areas) / 2
    assert shown.truth.between(shown.ci_low, shown.ci_high).mean() >= 0.9
