"""Sample A's designs against R's survey package, through the study file's own keys."""

import numpy as np
import pytest

import surveyblend
from support.design_cases import CASES, KEEPS_EVERY_ROW, prepare
from support.shared import needs_shared, reference
from surveyblend.estimators.inference.intervals import korn_graubard

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")]


def from_a(study, frames, **inference):
    table = surveyblend.estimate(study | {"inference": inference}, **frames).estimates
    return table.set_index(["estimator", "domain", "outcome"]).sort_index()


def assert_moments(table, expected, scale):
    """The covariance of two outcomes follows from the variance of their sum."""
    v1, v2, both = (scale * table.se[["y1", "y2", "y12"]].fillna(0)) ** 2
    found = [[v1, (both - v1 - v2) / 2], [(both - v1 - v2) / 2, v2]]
    # An outcome with no variance under the design is reported as unavailable.
    varies = np.diag(expected["vcov"]) > 1e-16
    np.testing.assert_allclose(
        (scale * table.estimate[["y1", "y2"]])[varies], np.compress(varies, expected["estimate"]), rtol=1e-8
    )
    np.testing.assert_allclose(found, expected["vcov"], rtol=1e-8, atol=1e-10 * max(v1, v2))


def test_every_case_is_covered():
    assert sorted(CASES) == sorted(reference("designs")["cases"])


@pytest.mark.parametrize("name", [name for name in CASES if "fail" not in name])
def test_against_survey(name, tmp_path):
    case, study, frames = prepare(name, tmp_path)
    table, size = from_a(study, frames), study["population_size"]
    assert_moments(table.loc["HT", "all"], case["total"], size)
    assert_moments(table.loc["Hajek", "all"], case["mean"], 1)
    assert_moments(table.loc["HT", "d"], case["domain_total_by_indicator"], size)
    assert table.df["Hajek", "all", "y1"] == pytest.approx(case["degf"]["value"])
    assert table.df["Hajek", "d", "y1"] == pytest.approx(case["domain_degf"]["value"])
    assert_moments(table.loc["Hajek", "d"], case["domain_mean"], 1)
    groups = table.loc["Hajek"].xs("y1", level="outcome").drop(["all", "d"])[["estimate", "se"]]
    expected = np.array([case["by_mean"]["estimate"], case["by_mean"]["se"]], dtype=float)
    # By design: R gives a group of one row a standard error of 0 or NaN, where we give no estimate.
    expected[:, ~(expected[1] > 0)] = np.nan
    if "average" in name:
        # By design: R's subset forgets the lonely stratum. We keep the whole design, in which 2 strata stand for 3.
        expected[1] *= np.sqrt(3 / 2)
    np.testing.assert_allclose(groups.T, expected, rtol=1e-8)


@pytest.mark.parametrize("method", ["xlogit", "beta"])
@pytest.mark.parametrize("name", [name for name in CASES if "fail" not in name])
def test_intervals_against_survey(name, method, tmp_path):
    case, study, frames = prepare(name, tmp_path)
    table = from_a(study, frames, interval="t" if method == "xlogit" else "korn-graubard")
    for prefix, domain in (("", "all"), ("domain_", "d")):
        found, expected = table.loc["Hajek", domain, "share"], case[f"{prefix}ciprop_{method}"]
        limits = [found.ci_low, found.ci_high]
        if expected["se"] < 1e-12:
            # By design: R prints an interval of zero width, or none; we say that there is no variance.
            assert found.status == "unavailable" or (found.estimate in (0, 1) and limits[0] < limits[1])
            continue
        if (method, domain) == ("beta", "d") and name in KEEPS_EVERY_ROW:
            # By design: R counts the rows outside the domain in n. With its n, our formula gives its limits.
            p, rows = found.estimate, len(frames["probability"])
            limits = np.ravel(korn_graubard(0.95, *np.array([[p, p * (1 - p) / found.se**2, found.df, rows]]).T))
        assert limits == pytest.approx(expected["ci"], rel=1e-8)


@pytest.mark.parametrize("name", ["lonely_fail", "lonely_fail_fpc"])
def test_a_lonely_cluster_fails_as_in_survey(name, tmp_path):
    case, study, frames = prepare(name, tmp_path)
    assert "only one PSU" in case["mean"]["error"]
    with pytest.raises(surveyblend.InputError, match="only one cluster"):
        from_a(study, frames)
