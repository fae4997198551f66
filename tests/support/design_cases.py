"""The survey designs for which R's results are known, each as a study with its data."""

import numpy as np
import pandas as pd

from support.shared import DATA, reference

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
