"""A draft's weights, replicates, strata and ids are right, or are questions that keep it from running."""

import numpy as np
import pandas as pd
import pytest

from support.drafts import Labelled, draft, people, with_smoking
from support.generated import row


def smokers():
    rng, a, b = people()
    return rng, *with_smoking(rng, a, b)


@pytest.mark.parametrize("name", ["wtssall", "ASECWT", "_LLCPWT", "WTS_M", "pwgtp"])
def test_a_weight_is_found_under_its_surveys_name_though_it_has_a_label(tmp_path, name):
    _, a, b = smokers()
    name = name.lstrip("_")  # SPSS allows no such start
    drafted = draft(tmp_path, Labelled(a.rename(columns={"weight": name}), labels={name: {-1: "IAP"}}), b)
    assert drafted.figure("smokes") == pytest.approx(np.average(a.smokes, weights=a.weight))


def test_a_weight_that_only_its_values_suggest_is_a_question(tmp_path):
    rng, a, b = smokers()
    drafted = draft(tmp_path, a.assign(income=rng.integers(1, 9999, len(a))).rename(columns={"weight": "fex"}), b)
    assert drafted.study["probability"]["weight"] == "fex"
    drafted.assert_cannot_run("probability")


def test_two_equally_likely_weights_are_a_question(tmp_path):
    rng, a, b = smokers()
    a["wtssnr"] = a.weight * rng.uniform(0.5, 2, len(a))
    draft(tmp_path, a, b).assert_cannot_run("probability")

    final = draft(tmp_path, a.rename(columns={"wtssnr": "final_weight"}), b)
    assert final.figure("smokes") == pytest.approx(np.average(a.smokes, weights=a.wtssnr))


def test_a_body_weight_is_not_the_surveys(tmp_path):
    rng, a, b = smokers()
    a = a.assign(
        wtssall=a.weight, weight=rng.normal(75, 14, len(a)).round(1), height=rng.normal(170, 9, len(a)).round()
    )
    assert draft(tmp_path, a, b).figure("smokes") == pytest.approx(np.average(a.smokes, weights=a.wtssall))
    draft(tmp_path, a.drop(columns="wtssall"), b).assert_cannot_run("probability")


@pytest.mark.parametrize(("weight", "are_factors"), [("weight", False), ("fex", False), ("weight", True)])
def test_replicate_weights_are_found_by_their_values(tmp_path, weight, are_factors):
    rng, a, b = smokers()
    factors = rng.poisson(1, (len(a), 60))
    replicates = factors * a.weight.to_numpy()[:, None]
    stored = pd.DataFrame(factors if are_factors else replicates, columns=[f"bw{number}" for number in range(1, 61)])
    drafted = draft(tmp_path, a.rename(columns={"weight": weight}).join(stored), b)

    assert list(drafted.study["outcomes"]) == ["smokes"]
    drafted.assert_cannot_run("probability")
    replicate_means = a.smokes.to_numpy() @ replicates / replicates.sum(axis=0)
    assert row(drafted.accept().run().estimates, "Hajek").se == pytest.approx(replicate_means.std(ddof=1))


def test_a_battery_of_questions_is_no_set_of_replicates(tmp_path):
    rng, a, b = smokers()
    for prefix, lowest, highest in (("item", 1, 5), ("box", 0, 1), ("warmth", 0, 100)):
        a = a.assign(**{f"{prefix}{number}": rng.integers(lowest, highest + 1, len(a)) for number in range(12)})
    assert "replicates" not in draft(tmp_path, a, b).study["probability"]


def test_stacked_years_whose_codes_start_again_are_a_question(tmp_path):
    rng, a, b = smokers()
    a = a.assign(year=2020 + a.index % 2, stratum=rng.integers(7, size=len(a)), psu=rng.integers(3, size=len(a)))
    drafted = draft(tmp_path, a, b)
    assert drafted.study["probability"]["strata"] == ["year", "stratum"]
    drafted.assert_cannot_run("probability")


def test_sample_as_id_is_declared(tmp_path):
    _, a, b = smokers()
    drafted = draft(tmp_path, a.assign(id=a.index), b)
    assert drafted.study["probability"]["id"] == "id"
    assert drafted.figure("smokes") == pytest.approx(np.average(a.smokes, weights=a.weight))


@pytest.mark.parametrize(("id_name", "copy_name"), [("id", "implicate"), ("id", "version"), ("y1", "implicate")])
def test_stacked_imputations_are_a_question(tmp_path, id_name, copy_name):
    _, a, b = smokers()
    stacked = pd.concat([a.assign(**{id_name: a.index, copy_name: number}) for number in range(1, 6)])
    drafted = draft(tmp_path, stacked, b)

    question = drafted.study["probability"]["TODO"]
    assert "5 copies" in question and f'keep = "{copy_name} == 1"' in question
    drafted.assert_cannot_run("probability")


def test_repeats_in_sample_a_are_a_question(tmp_path):
    _, a, b = smokers()
    a["id"] = a.index
    draft(tmp_path, pd.concat([a, a[:100]]), b).assert_cannot_run("probability")


def rows_of_b(drafted):
    return row(drafted.run().headline, outcome="smokes").n_nonprobability


@pytest.mark.parametrize("placeholder", [9999999, 0, -1, "unknown"])
def test_a_placeholder_for_an_id_drops_nobody(tmp_path, placeholder):
    _, a, b = smokers()
    b["id"] = [placeholder if number % 5 == 0 else number for number in b.index]
    drafted = draft(tmp_path, a, b)
    assert "repeats" not in drafted.study["nonprobability"] and "placeholder in 600 rows" in drafted.text
    assert rows_of_b(drafted) == len(b)

    draft(tmp_path, a, pd.concat([b, b[1:4]])).assert_cannot_run("nonprobability")


def test_only_repeats_of_the_same_people_are_dropped(tmp_path):
    _, a, b = smokers()
    b["id"] = b.index + 1
    assert rows_of_b(draft(tmp_path, a, pd.concat([b, b[:200]]))) == len(b)

    draft(tmp_path, a, b.assign(id=b.index % 2000 + 1)).assert_cannot_run("nonprobability")
