"""Text is for people: rewording a reason or a warning moves no result, no flag and no other warning."""

import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from support.generated import estimate, study
from support.hard_data import separated
from surveyblend.estimators.reasons import Code, because, combined
from surveyblend.inputs.study.loading import load_study
from surveyblend.outputs.archive import Archive
from surveyblend.outputs.audit.explain import in_words
from surveyblend.outputs.audit.lineage import trace
from surveyblend.outputs.wording import reason_in_words
from surveyblend.reruns.carry_over import rejected_model_findings

PROSE = ["reason", "objection", "caution"]
# Reasons are made as the modules are imported, so the rewording needs a process of its own.
SCRIPT = """
import codecs, pickle, sys, tempfile
from pathlib import Path
from surveyblend.estimators import reasons

if sys.argv[1] == "reworded":
    original = reasons.because
    reasons.because = lambda code, text: original(code, codecs.encode(text, "rot13") + "; and so on")

import warnings
import surveyblend
from support import generated, random_studies
from surveyblend.outputs.tables.disclosure import withhold

a, b = generated.samples()
layout = {
    "population_size": generated.SIZE,
    "domains": [{"by": "region"}, {"name": "oldest", "where": "age > 79"}],
    "differences": [{"between": ["region=east", "oldest"]}, {"between": ["region=east", "region=north"]}],
}
outcomes = {"smokes": {"family": "binomial"}, "bmi": {"family": "gaussian"}}
outcomes["visits"] = {"family": "poisson", "probability": False}
a = a.assign(smokes=a.smokes * (a.region != "east"), bmi=a.bmi.where(a.age <= 79))
b = b.assign(bmi=b.bmi + 3 * (b.region == "east"))
cases = [(generated.study(outcomes, inference=inference, **layout), a, b) for inference in ({}, {"bias": "estimated"})]
cases += [random_studies.drawn(seed, Path(tempfile.mkdtemp(dir=sys.argv[2]))) for seed in range(1, 6)]

warnings.simplefilter("ignore")
tables = []
for study, a, b in cases:
    try:
        results = surveyblend.estimate(study, probability=a, nonprobability=b)
    except surveyblend.InputError:
        continue
    whole = {name: getattr(results, name) for name in ("headline", "estimates", "differences", "totals", "bias")}
    tables += [*whole.values(), *withhold(whole, suppressed=True).values(), results.findings[["code"]]]
Path(sys.argv[2], sys.argv[1]).write_bytes(pickle.dumps(tables))
"""


def test_no_result_flag_or_code_moves_when_every_reason_is_reworded(tmp_path):
    tables = {}
    for wording in ("original", "reworded"):
        subprocess.run([sys.executable, "-c", SCRIPT, wording, tmp_path], cwd=Path(__file__).parents[1], check=True)
        tables[wording] = pickle.loads((tmp_path / wording).read_bytes())

    for original, reworded in zip(tables["original"], tables["reworded"], strict=True):
        pd.testing.assert_frame_equal(
            original.drop(columns=PROSE, errors="ignore"), reworded.drop(columns=PROSE, errors="ignore")
        )

    # The studies do meet the reasons on which the ladder acts, and every text did change.
    before, after = tables["original"][1], tables["reworded"][1]
    codes = " ".join([*before.reason_codes, *before.objection_codes, *tables["original"][0].reason_codes]).split()
    assert {"no_answers_in_a", "zero_variance", "no_cases", "sampling_error_alone", "samples_disagree"} <= set(codes)
    assert ((before.reason != after.reason) == (before.reason != "")).all()


def test_the_report_spells_out_the_reasons_that_the_estimators_give():
    """If this fails after a rewording, `reason_in_words` has to follow it."""
    page = estimate(*separated(), domains=[{"by": "region"}, {"name": "old", "where": "age > 74"}])._repr_html_()
    assert "models fitted on this domain alone did not serve: some group has no cases, or only cases" in page
    page = estimate(domains=[{"name": "old", "where": "age > 70"}])._repr_html_()
    assert "models fitted on this domain alone did not serve: it has under " in page


def test_plain_words_do_not_depend_on_a_reasons_words():
    reason = combined(
        because(Code.TOO_THIN_FOR_KH, "skipped Hajek+KH2:stable: KH lacks data: fewer than 9 rows"),
        because(Code.OUT_OF_RANGE, "skipped Hajek+PL2:stable: out of range"),
    )
    assert reason_in_words(reason) == (
        "models fitted on this domain alone did not serve: it has fewer than 9 rows; "
        "the second choice of models did not serve: out of range"
    )


def test_the_report_gives_a_totals_own_caution_alone():
    results = estimate(population_size=60_000)
    shared = {"caution": "one; remark", "caution_codes": "skewed"}
    results._tables["headline"] = results.headline.assign(**shared)
    results._tables["totals"] = results.totals.assign(**shared)
    assert "Review the total first" not in results._repr_html_()

    results._tables["totals"] = results.totals.assign(caution="one; remark; two", caution_codes="skewed many_blanks")
    assert "Review the total first: two<" in results._repr_html_()


def warnings_of_a_rerun(finding, outcome, question):
    """The parent had this finding. The rerun changed the model for the whole population, and carried domain `d`."""
    old_study = study(models={"selection": "sex"})
    history = {"parent": {"run_id": "parent", "study": old_study, "findings": [finding]}}
    rerun = SimpleNamespace(file=load_study(study()), parent=SimpleNamespace(history=lambda: history))
    headline = pd.DataFrame({"domain": ["all", "d"], "computed_by": ["child", "parent"]})
    headline = headline.assign(outcome=outcome, question=question, estimator="PL2")
    return [(finding.code, finding.subject) for finding in rejected_model_findings(rerun, headline)]


def test_a_rerun_knows_a_disagreement_by_its_code_and_subject():
    finding = {"severity": "warning", "message": "Other words.", "code": "samples_disagree_overall", "subject": "x=1"}
    assert warnings_of_a_rerun(finding, "x=1=a", "x=1") == [("carried_cells_use_rejected_models", "x=1=a")]
    assert warnings_of_a_rerun(finding, "x=1=a", "x=1=a") == []
    assert warnings_of_a_rerun(finding | {"code": "very_large_bias"}, "x=1=a", "x=1") == []


@pytest.mark.parametrize(
    ("named", "outcome", "question", "warned"),
    [
        ("vote", "vote=a", "vote", True),
        ("vote=a", "vote=a", "vote", True),  # as 0.2.0 named a category
        ("Q1. Smokes", "Q1. Smokes", "Q1. Smokes", True),
        ("Q1. Smokes", "Q1. Drinks", "Q1. Drinks", False),
        ("vote", "vote=late", "vote=late", False),
    ],
)
def test_a_rerun_knows_an_old_runs_disagreement_by_its_frozen_words(named, outcome, question, warned):
    message = f'The samples disagree on "{named}" in the whole population, so Sample A stands alone. Check that both'
    assert bool(warnings_of_a_rerun({"severity": "warning", "message": message}, outcome, question)) == warned


def test_explain_does_not_repeat_a_finding_because_an_older_run_gave_it_no_code():
    run = Archive(Path(__file__).parents[1] / "archives" / "format-1").runs()[-1]
    old = {"severity": "note", "message": "The same words."}
    lineage = trace(run, "smokes", "all") | {"findings": [old], "findings_now": [old | {"code": "c", "subject": ""}]}
    assert in_words(lineage).count("The same words.") == 1
