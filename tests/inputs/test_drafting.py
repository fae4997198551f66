"""`init` on generated exports, whose true pairs are known."""

import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from support.commands import surveyblend
from support.generated import row, samples
from surveyblend import estimate

pytestmark = pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")
AGREE = ["Strongly agree", "Somewhat agree", "Somewhat disagree", "Strongly disagree"]
SCHOOL = ["No schooling", "Secondary school", "College", "Bachelor's degree", "Master's degree"]
# By the name in A: the name in B, the question in each, and the answers in each.
QUESTIONS = {
    "V1": ("s", "Respondent's gender", "Are you?", ["Male", "Female"], ["male", "female"]),
    "V2": (
        "live",
        "Province",
        "Which province do you live in?",
        ["BC", "Sask", "Nfld"],
        ["British Columbia", "Saskatchewan", "Newfoundland"],
    ),
    "V3": ("ed", "Education", "Highest level of education", SCHOOL, [f"({n}) {each}" for n, each in enumerate(SCHOOL)]),
    "V4": ("smk", "Do you smoke cigarettes?", "Do you smoke cigarettes? [AA]", ["Yes", "No"], ["yes", "no"]),
    "V5": ("quit", "Have you tried to quit?", "Have you tried to quit?", ["Yes", "No"], ["Yes", "No"]),
    "V6": (
        "tax",
        "Income taxes should be:",
        "Should INCOME TAXES be",
        ["increased", "decreased", "the same"],
        ["Increased", "Decreased", "Kept the same"],
    ),
    "V7": ("guns", "Only the police should have guns", "ONLY the police should have guns.", AGREE, AGREE),
    "V8": ("lie", "Politicians lie", "The senate is useful", AGREE, AGREE),
    "V9": ("vote", "Did you vote in 2019?", "Did you vote in 2023?", ["Yes", "No"], ["Yes", "No"]),
    "V10": ("V10", "Do you own a car?", "Is your water clean?", ["Yes", "No"], ["Yes", "No"]),
    "V11": ("trust", "Can most people be trusted?", "Can most people be trusted?", ["Yes", "No"], ["Yes", "No"]),
}


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """B numbers every list of answers backwards. V5 is asked of smokers, and V11 in a follow-up."""
    folder, rng, truth = tmp_path_factory.mktemp("exports"), np.random.default_rng(1), []
    for side, size in enumerate((1500, 3000)):
        drawn = pd.DataFrame({name: rng.integers(len(each[3]), size=size) for name, each in QUESTIONS.items()})
        drawn = drawn.assign(V5=drawn.V5.where(drawn.V4 == 0), V11=drawn.V11.where(rng.random(size) < 0.6 + side))
        frame, titles, labels = pd.DataFrame(), {}, {}
        for name, (other, *texts) in QUESTIONS.items():
            own, answers = (name, other)[side], texts[2 + side]
            codes = range(len(answers), 0, -1) if side else range(1, len(answers) + 1)
            frame[own], titles[own] = drawn[name].map(dict(enumerate(codes))), texts[side]
            labels[own] = dict(zip(codes, answers, strict=True)) | {98: "Don't know"}
        age = rng.integers(18, 90, size)
        if side:
            frame = frame.assign(
                yob=np.where(frame.index < 20, 9999, 2024 - age), start="2024-05-03 10:00", id=frame.index
            )
        else:
            frame.loc[:29, "V7"] = 98
            drawn = drawn.assign(V7=drawn.V7.mask(drawn.index < 30), age=age, weight=rng.uniform(500, 1500, size))
            frame = frame.assign(
                AGE=age, final_wt=drawn.weight, stratum=frame.V2, wt_w2=(1.7 * drawn.weight).where(drawn.V11.notna())
            )
        pyreadstat.write_sav(frame, folder / f"{'ab'[side]}.sav", column_labels=titles, variable_value_labels=labels)
        truth.append(drawn)
    return folder, truth[0]


def drafted(folder, out, *options):
    surveyblend("init", folder / "a.sav", folder / "b.sav", "--out", out, *options)
    return tomllib.loads(out.read_text(encoding="utf-8"))


def test_the_draft_passes_check_and_gives_the_right_numbers_with_no_edit(exports, tmp_path):
    (folder, a), path = exports, tmp_path / "study.toml"
    draft = drafted(folder, path)
    assert draft["probability"] | {"path": ""} == {"path": "", "weight": "final_wt", "strata": "stratum"}
    assert draft["models"]["selection"] == "sex + age_group + education + province"
    assert set(draft["outcomes"]) == {"smk", "quit", "tax", "guns", "trust", "lie", "vote"}
    assert draft["outcomes"]["lie"]["probability"] is False
    assert draft["outcomes"]["quit"]["among"] == "smk == 1" and draft["outcomes"]["trust"]["weight"] == "wt_w2"
    assert draft["variables"]["age_group"]["nonprobability"]["expression"] == "2024 - yob"
    assert "Doubtful: V10 and V10, since only the names agree" in path.read_text()
    done = surveyblend("check", path)
    assert len((done.out + done.err).splitlines()) <= 60 and "TODO" not in done.err
    estimates = estimate(path).estimates
    for outcome, domain, cases, rows in (
        ("smk", "province=Saskatchewan", a.V4 == 0, a.V2 == 1),
        ("quit", "sex=Female", a.V5 == 0, (a.V1 == 1) & (a.V4 == 0)),
        ("tax=Decreased", "age_group=30-44", a.V6 == 1, a.age.between(30, 44)),
        ("guns=Somewhat disagree", "all", a.V7 == 2, a.V7.notna()),
    ):
        expected = np.average(cases[rows], weights=a.weight[rows])
        assert row(estimates, "Hajek", domain, outcome).estimate == pytest.approx(expected)
        assert row(estimates, "PL2", domain, outcome).estimate == pytest.approx(expected, abs=0.1)


def test_outcome_asks_for_one(exports, tmp_path):
    assert list(drafted(exports[0], tmp_path / "one.toml", "--outcome", "v6")["outcomes"]) == ["tax"]
    assert drafted(exports[0], tmp_path / "two.toml", "--outcome", "lie")["outcomes"]["lie"]["probability"] is False
    files = (exports[0] / "a.sav", exports[0] / "b.sav")
    assert "No column of Sample B" in surveyblend("init", *files, "--outcome", "V8", status=2).err
    assert 'Did you mean "guns"' in surveyblend("init", *files, "--outcome", "gun", status=2).err
    assert "exists" in surveyblend("init", *files, "--out", tmp_path / "one.toml", status=2).err


def test_bare_codes_are_left_to_the_user(tmp_path):
    a, b = samples()
    a = a.rename(columns={"weight": "wt_final", "region": "q7", "age": "q1"}).assign(sex=a.sex.map({"F": 1, "M": 2}))
    a.loc[:5, "q1"] = 999
    pyreadstat.write_sav(a, tmp_path / "a.sav", column_labels={"q1": "Age"})
    bands = pd.cut(b.age, [0, 25, 45, 65, 99], right=False, labels=["Under 25", "25-44", "45 to 64", "65 or older"])
    b.assign(smokes=b.smokes.map({0: "No", 1: "Yes"}), age=bands).to_csv(tmp_path / "b.csv", index=False)
    path = tmp_path / "study.toml"
    surveyblend("init", tmp_path / "a.sav", tmp_path / "b.csv", "--out", path)
    draft = tomllib.loads(text := path.read_text())
    assert [draft["probability"][key] for key in ("weight", "strata", "clusters")] == ["wt_final", "stratum", ["psu"]]
    assert "sex" not in draft["variables"] and "TODO: sex is left out, since one has bare codes" in text
    assert draft["models"]["selection"] == "age_group + region" and draft["outcomes"]["smokes"]["family"] == "binomial"
    found = row(estimate(path).headline, domain="age_group=25-44", outcome="smokes")
    assert (found.n_probability, found.n_nonprobability) == (a.q1.between(25, 44.99).sum(), (bands == "25-44").sum())


def test_a_files_own_words_stay_text_in_the_draft(tmp_path):
    a, b = (each.rename(columns={"smokes": 'x"\n[y]'}).replace({"region": {"east": '"\n]\\'}}) for each in samples())
    for frame, name in ((a, "a.csv"), (b, "b.csv")):
        frame.to_csv(tmp_path / name, index=False)
    surveyblend("init", tmp_path / "a.csv", tmp_path / "b.csv", "--out", tmp_path / "study.toml")
    assert "x_y" in set(estimate(tmp_path / "study.toml").headline.outcome)
