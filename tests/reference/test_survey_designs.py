"""Sample A's designs against R's survey package, through the study file's own keys."""

import numpy as np
import pandas as pd
import pytest

import surveyblend
from support.shared import DATA, needs_shared, reference
from surveyblend.estimators.inference.intervals import korn_graubard

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")]
STRATIFIED, CLUSTERED = {"weight": "pw", "strata": "stype"}, {"weight": "pw", "clusters": "dnum"}
CALIBRATED = {"weight": "weight", "clusters": "dnum", "fpc": "fpc", "base_weight": "pw"}
JOINT = {"weight": "wt", "joint_probabilities": DATA / "designs" / "election_jointprob.csv"}
DESIGNS = {
    "stratified_fpc": STRATIFIED | {"fpc": "fpc"},
    "stratified_nofpc": STRATIFIED,
    "cluster1_fpc": CLUSTERED | {"fpc": "fpc"},
    "cluster1_nofpc": CLUSTERED,
    "cluster2_fpc": {"weight": "weight", "clusters": ["dnum", "snum"], "fpc": ["fpc1", "fpc2"]},
    "cluster2_nofpc": {"weight": "pw", "clusters": ["dnum", "snum"]},
    "fpc_toy": {"weight": "weight", "strata": "stratid", "clusters": "psuid", "fpc": "Nh"},
    "nhanes": {"weight": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"},
    "pps_ht": JOINT,
    "pps_ht_exact": JOINT,
    "pps_yg": JOINT | {"joint_form": "yates-grundy"},
    "pps_yg_exact": JOINT | {"joint_form": "yates-grundy"},
    "pps_brewer": {"weight": "wt", "sampling": "brewer", "inclusion_probabilities": "p"},
    "pps_with_replacement": {"weight": "wt"},
    "poisson": {"weight": "wt", "sampling": "poisson"},
    "poisson_by_jointprob": JOINT,
    "poststratified": CALIBRATED | {"calibrated_on": "stype"},
    **dict.fromkeys(
        ("raked", "calibrated_raking", "calibrated_linear"), CALIBRATED | {"calibrated_on": "stype + comp.imp"}
    ),
    **{
        f"lonely_{policy}{suffix}": STRATIFIED | {"lonely_clusters": policy} | ({"fpc": "fpc"} if suffix else {})
        for policy in ("fail", "remove", "certainty", "adjust", "average")
        for suffix in ("", "_fpc")
    },
}
REPLICATED = [
    f"{kind}{mse}" for kind in ("jk1", "jkn", "bootstrap", "subbootstrap", "brr", "fay") for mse in ("", "_mse")
]
CASES = [*DESIGNS, *REPLICATED, "poststratified_jk1"]
# For these designs, R's subset() sets weights to zero and drops no rows.
KEEPS_EVERY_ROW = [
    name for name, keys in DESIGNS.items() if {"joint_probabilities", "sampling", "calibrated_on"} & set(keys)
]
# Two outcomes, a domain, a prevalence and a grouping, as in each case's R calls.
QUESTIONS = {
    "api": ("api00", "api99", "meals >= 50", "sch.wide == 'Yes'", "stype"),
    "fpc": ("x", "nh", "x > 4", "x > 5", "stratid"),
    "nha": ("HI_CHOL", "RIAGENDR", "race == 3", "HI_CHOL == 1", "agecat"),
    "ele": ("Bush", "Kerry", "votes > 100000", "Bush > Kerry", "votes > 100000"),
    "scd": ("alive", "arrests", "ESA < 3", "alive > 50", "ESA"),
}


def prepare(name, folder):
    case = reference("designs")["cases"][name]
    a, design = pd.read_csv(DATA / "designs" / case["data"]), DESIGNS.get(name)
    if replicates := case.get("replicates"):
        kind = replicates["type"].lower().removeprefix("sub")
        published = {key: replicates[key] for key in ("scale", "rscales", "mse")}
        published |= {"columns": "rep*", "method": kind} | ({"rho": replicates["rho"]} if kind == "fay" else {})
        design = {"weight": "weight", "replicates": published}
    if extra := case.get("weights_file") or (replicates or {}).get("file"):
        a = pd.concat([a, pd.read_csv(DATA / "designs" / extra)], axis=1)
    if name == "poisson_by_jointprob":
        np.savetxt(folder / "joint.csv", np.outer(a.p, a.p) + np.diag(a.p - a.p**2), delimiter=",")
        design = design | {"joint_probabilities": folder / "joint.csv"}
    first, second, inside, prevalence, grouping = QUESTIONS[case["data"][:3]]
    a = a.copy().assign(y1=a[first], y2=a[second], y12=a[first] + a[second])
    outcomes = {each: {"family": "gaussian"} for each in ("y1", "y2", "y12")}
    outcomes["share"] = {
        "family": "binomial",
        "probability": {"expression": prevalence},
        "nonprobability": {"expression": prevalence},
    }
    origins = {"inside": {"expression": inside}, "group": {"expression": grouping}}
    size = float(a[design["weight"]][a[first].notna()].sum())
    study = {
        "population_size": size,
        "keep": "not is_missing(answer)" if name == "nhanes" else None,
        "probability": design,
        "variables": {key: {"probability": origin, "nonprobability": origin} for key, origin in origins.items()},
        "outcomes": outcomes,
        "models": {"selection": "1"},
        "domains": [{"name": "d", "where": "inside == 1", "size": size}, {"by": "group"}],
    }
    if name == "nhanes":
        study["variables"]["answer"] = {"probability": {"column": first}, "nonprobability": {"column": first}}
    return case, study, {"probability": a, "nonprobability": a[a[first].notna()][:3]}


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
