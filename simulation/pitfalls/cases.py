"""The cases of `surveyblend simulate pitfalls`: the faults of ordinary surveys, declared in the study or not.

The population is the 400,000 adults of `people.py`. Each case draws samples with one fault (see `draws.py`), such as a
filtered question, blanks, clusters or repeated people. It then measures the coverage of the headline's 95% intervals,
the share of figures that are marked as fit to show, and how often a warning is given (see `coverage.py`).

Where the study declares the fault, a failure is a coverage well below 95%. Where the case has a `key_to_warn_of`, low
coverage is expected, and a failure is silence: no warning that names that key, or a wrong figure marked as fit to
show. On the clean data, frequent warnings are a failure too.
"""

from __future__ import annotations

from functools import partial
from typing import Any

from surveyblend.simulation.coverage import Case, Truth
from surveyblend.simulation.people import MODEL, PARTIES, binomial, make_study, population, true_by_domain, true_overall
from surveyblend.simulation.pitfalls import draws

_PLAIN_STUDY = make_study({"y": binomial()})  # which declares no fault
_TRUTH_OF_Y = partial(true_overall, "y")
_BY_REGION = [{"by": "region"}]


def _filtered_questions() -> list[Case]:
    """Return the cases in which only smokers were asked `y`, so that the truth is that of smokers."""
    smokers = "smokes == 1"
    truth = partial(true_overall, "y", among=smokers)
    a_lacks_both = partial(draws.filtered, a_lacks=["y", "smokes"])
    return [
        Case(
            "filter, among",
            draw=draws.filtered,
            study=make_study({"y": binomial(among=smokers)}),
            truth=truth,
            judges_total=True,
        ),
        Case(
            "filter, y in B only, among",
            draw=partial(draws.filtered, a_lacks=["y"]),
            study=make_study({"y": binomial(among=smokers, probability=False)}),
            truth=truth,
        ),
        Case(
            "filter, both in B only, among",
            draw=a_lacks_both,
            study=make_study({"smokes": binomial(probability=False), "y": binomial(among=smokers, probability=False)}),
            truth=truth,
            judges_total=True,
        ),
        Case(
            "filter, undeclared",
            draw=draws.filtered,
            study=_PLAIN_STUDY,
            truth=truth,
            key_to_warn_of="outcomes.y.among",
        ),
        Case(
            "filter, y in B only, undeclared",
            draw=a_lacks_both,
            study=make_study({"y": binomial(probability=False)}),
            truth=truth,
            key_to_warn_of="y.among",
        ),
    ]


def _blank_answers() -> list[Case]:
    cases = []
    for share, log_odds in (("9%", -3.5), ("27%", -1.65)):
        draw = partial(draws.blanks_that_rise_with_age, log_odds_at_mean_age=log_odds)
        declared = Case(
            f"{share} of A blank, at-random",
            draw=draw,
            study=make_study({"y": binomial(missing="at-random")}),
            truth=_TRUTH_OF_Y,
        )
        undeclared = Case(
            f"{share} of A blank, undeclared",
            draw=draw,
            study=_PLAIN_STUDY,
            truth=_TRUTH_OF_Y,
            key_to_warn_of="outcomes.y.missing",
        )
        cases += [declared, undeclared]

    # With "leave-out", the figure is that of the people who would answer.
    left_out = Case(
        "blanks, leave-out",
        draw=partial(draws.filtered, by="answers", a_lacks=["answers"]),
        study=make_study({"y": binomial(missing="leave-out")}),
        truth=partial(true_overall, "y", among="answers == 1"),
        judges_total=True,
    )
    return [*cases, left_out]


def _blank_covariates() -> list[Case]:
    truth = partial(true_overall, "y_score")
    cases = []
    for samples, policy in (("A", "drop"), ("both", "impute")):
        name = f"covariate missing in 17% of {samples}, {policy}"
        draw = partial(draws.blanks_in_a_covariate, also_in_b=samples == "both")
        sections = {"variables": {"score": {"missing": policy}}, "models": {"selection": f"{MODEL} + score"}}
        y_in_both = make_study({"y_score": binomial()}, **sections)
        y_in_b_only = make_study({"y_score": binomial(probability=False)}, **sections)
        cases.append(Case(name, draw=draw, study=y_in_both, truth=truth, judges_total=True))
        cases.append(Case(f"{name}, y in B only", draw=draw, study=y_in_b_only, truth=truth))
    return cases


def _clusters_in_b() -> list[Case]:
    truth = partial(true_overall, "y_clinic")
    return [
        Case(
            "40 clinics, clusters",
            draw=draws.b_from_40_clinics,
            study=make_study({"y_clinic": binomial()}, nonprobability={"clusters": "clinic"}),
            truth=truth,
        ),
        Case(
            "40 clinics, undeclared",
            draw=draws.b_from_40_clinics,
            study=make_study({"y_clinic": binomial()}),
            truth=truth,
            key_to_warn_of="nonprobability.clusters",
        ),
    ]


def _rows_that_are_not_one_person_each() -> list[Case]:
    def declaring(**keys: str) -> dict[str, Any]:
        return make_study({"y": binomial()}, nonprobability=keys)

    case_of_y = partial(Case, truth=_TRUTH_OF_Y)
    twice = partial(draws.repeated_people, times=2)
    stacked = partial(draws.repeated_people, times=3, with_id=False)
    return [
        case_of_y("people twice, cluster", twice, declaring(id="respondent", repeats="cluster")),
        case_of_y("people twice, first", twice, declaring(id="respondent", repeats="first")),
        case_of_y("people twice, undeclared", twice, _PLAIN_STUDY, key_to_warn_of="nonprobability.repeats"),
        case_of_y("B stacked, no id", stacked, _PLAIN_STUDY, key_to_warn_of="nonprobability.repeats"),
        case_of_y("B as counts, weight", draws.b_as_counts, declaring(weight="count")),
        case_of_y(
            "one file as both samples", draws.one_file_as_both, _PLAIN_STUDY, key_to_warn_of="nonprobability.path"
        ),
    ]


def _true_vote_shares() -> Truth:
    return {(f"vote={party}", "all"): (population()["vote"] == party).mean() for party in PARTIES}


def _bias_in_one_part() -> list[Case]:
    """Return the cases in which a bias in one category or domain must not reach the figures that share its rows."""
    return [
        Case(
            "categories, one biased in B",
            draw=draws.one_party_keen,
            study=make_study({"vote": {"family": "categorical"}}),
            truth=_true_vote_shares,
        ),
        Case(
            "one region biased in B",
            draw=draws.one_region_biased,
            study=make_study({"y": binomial()}, domains=_BY_REGION),
            truth=_TRUTH_OF_Y,
        ),
    ]


def _thin_data() -> list[Case]:
    """Return the cases in which too few rows, clusters or cases may make an interval unreliable."""
    return [
        Case(
            "21% of people in 3 rows of B",
            draw=draws.few_old_in_b,
            study=make_study({"y_old": binomial(probability=False)}),
            truth=partial(true_overall, "y_old"),
            key_to_warn_of="keep",
        ),
        Case(
            "3 clusters in A",
            draw=draws.a_from_3_districts,
            study=make_study({"y_district": binomial()}, probability={"weight": "weight", "clusters": "district"}),
            truth=partial(true_overall, "y_district"),
            key_to_warn_of="probability.clusters",
        ),
        Case(
            "lognormal mean",
            draw=partial(draws.sound, columns=["amount"], rows_a=300, rows_b=500),
            study=make_study({"amount": {"family": "gaussian"}}),
            truth=partial(true_overall, "amount"),
            key_to_warn_of="expression",
        ),
        Case(
            "5% in domains of 150 rows",
            draw=partial(draws.sound, columns=["rare", "area"]),
            study=make_study(
                {"rare": binomial()}, domains=[{"by": "area"}], models={"selection": "age + sex + C(area)"}
            ),
            truth=partial(true_by_domain, "rare", by="area"),
        ),
        Case(
            "5% in domains of 600 rows",
            draw=partial(draws.sound, columns=["rare"]),
            study=make_study({"rare": binomial()}, domains=_BY_REGION),
            truth=partial(true_by_domain, "rare", by="region"),
        ),
    ]


def _clean_data() -> Case:
    """Return the case that counts false alarms, over outcomes of four families."""
    outcomes = {
        "y": binomial(),
        "bmi": {"family": "gaussian"},
        "visits": {"family": "poisson"},
        "vote": {"family": "categorical"},
    }
    return Case(
        "clean",
        draw=draws.harmless_quirks,
        study=make_study(outcomes, domains=_BY_REGION),
        truth=lambda: {**true_overall("y"), **true_by_domain("y", by="region")},
    )


CASES = {
    case.name: case
    for case in (
        *_filtered_questions(),
        *_blank_answers(),
        *_blank_covariates(),
        *_clusters_in_b(),
        *_rows_that_are_not_one_person_each(),
        *_bias_in_one_part(),
        *_thin_data(),
        _clean_data(),
    )
}
