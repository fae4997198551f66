"""The words that 0.3.0 and earlier wrote, from which their runs get the codes that they lack.

This is the one place where a program reads prose. The texts are frozen: they stay as they are when a reason or a
warning is reworded, and a new reason needs no entry, since it is written with its code.

A reason is one or more remarks, joined by "; ". A remark may itself hold "; ", in its own words or in a user's label.
So each clause between semicolons either begins a remark that is listed here, or continues another.
"""

from __future__ import annotations

import re

from surveyblend.estimators.reasons import Code

DISAGREEMENT_WARNING = re.compile(
    r'The samples disagree on "(?P<subject>.*)" in the whole population, so Sample A stands alone\.', re.DOTALL
)

# How each remark on a cell began, as regular expressions.
_REMARKS_ON_CELLS = {
    Code.NO_ROWS_IN_A: ["the domain has no rows in Sample A"],
    Code.NO_ROWS_IN_B: ["the domain has no rows with this outcome in Sample B"],
    Code.NO_ANSWERS_IN_A: ["the outcome is missing in all of the domain's rows of Sample A"],
    Code.TOO_FEW_ANSWERS_IN_A: ["the domain's answers in Sample A come from one row or cluster"],
    Code.BLANKS_IN_A: ["the outcome is missing in some of the domain's rows of Sample A"],
    Code.ONE_CLUSTER_IN_A: [
        "the domain lies inside one cluster of Sample A",
        "the domain has one row in Sample A",
        "a stratum has only one cluster",
    ],
    Code.ONE_CLUSTER_IN_B: [
        "the domain has only one row with this outcome in Sample B",
        "the domain lies inside one cluster of Sample B",
    ],
    Code.SIZE_UNKNOWN: [
        "the domain's size is not known",
        "the outcome describes only some people, whose number is not known",
        "some rows of Sample A do not tell their domain",
        "rows of Sample A were dropped for missing values",
    ],
    Code.MARGINS_INSUFFICIENT: [
        "margins allow only calibration and a linear outcome model",
        "(the term .*|the domain's size) needs a margin of ",
    ],
    Code.BEYOND_THE_ANSWERS: ["the quantile, or its interval, lies beyond the domain's answers"],
    Code.ZERO_VARIANCE: ["its variance is zero"],
    Code.UNUSABLE_VARIANCE: [
        "the design shows no variance for Sample A here",
        "no weight exists",
        "its variance is negative",
        "the estimate or its variance is not finite",
    ],
    Code.NO_LEVEL: ["neither Sample A nor another wave or domain gives it a level", "Sample B gives no estimate here"],
    Code.NOT_ASKED: ["the study does not ask for it"],
    Code.NO_SUCH_FORM: [
        "it has no form for a ratio or a quantile",
        "only Sample B can tell whom the outcome describes",
    ],
    Code.NO_ESTIMATOR: ["the ladder uses Sample A only", "it has no such estimate"],
    Code.TOO_FEW_ROWS_TO_FIT: [
        "Sample A has too few answers to predict its missing ones",
        r"a learner needs \d+ rows of Sample B",
        "a sample has too few clusters here to split into folds",
        r"Sample B has \d+ rows to fit \d+ columns",
        "no rows of Sample [AB] to fit on",
    ],
    Code.CONSTANT_OUTCOME: [
        "the outcome does not vary ",
        "Sample A has no cases, or only cases, to predict its missing answers from",
        "the outcome has (no cases|only cases|one value only) among the rows of Sample B fitted",
    ],
    Code.NO_OVERLAP: [
        "Sample A's answers say nothing of ",
        "the outcome model saw no rows of Sample B with ",
        "among the rows fitted, ",
        "Sample B has as many rows as Sample A's weights total",
        "the selection model has no solution",
        "Sample B cannot be calibrated to Sample A",
    ],
    Code.SEPARATION: ["the outcome model has no finite maximum-likelihood fit", "the coefficients run to infinity"],
    Code.NOT_CONVERGED: [
        "KH did not converge",
        r"no root after \d+ iterations",
        "no step brought the equations closer to zero",
        "one equation has no root given the other's coefficients",
        "the (full model's )?coefficients did not settle",
        "the equations became singular",
    ],
    Code.LEARNER_FAILED: ["the learner is a classifier", "the learner failed"],
    Code.COMPUTATION_FAILED: ["the computation failed"],
    Code.FEW_ROWS_IN_B: [r"the domain has fewer than \d+ rows in Sample B"],
    Code.TOO_THIN_FOR_KH: ["too thin for KH"],
    Code.CANNOT_TRIM: ["its weights cannot be trimmed"],
    Code.OUT_OF_RANGE: ["it lies outside the outcome's range"],
    Code.SAMPLES_DISAGREE: ["the samples disagree "],
    Code.NO_CASES: ["no cases$"],
    Code.ONLY_CASES: ["only cases$"],
    Code.FIRTH_PENALISED: ["Firth-penalised outcome fit"],
    Code.NO_OUTCOME_MODEL: ["it uses no outcome model, as "],
    Code.SAMPLING_ERROR_ALONE: ["the interval is for sampling error alone"],
    Code.SHARED_ESTIMATOR: ["the question's categories share one estimator"],
    Code.SAMPLE_A_ALONE: ["Sample A sets the level", "Sample B adds nothing here"],
    Code.STATED_BIAS: ["its interval allows for the stated bias"],
    Code.ANCHORED_TO_OTHER_WAVES: ["Sample A has no rows in this wave"],
    Code.SAMPLES_MAY_DISAGREE: ["the samples may disagree "],
    Code.FEW_DF_IN_A: [r"Sample A has under \d+ degrees of freedom"],
    Code.FEW_DF_IN_B: [r"Sample B's clusters give under \d+ degrees of freedom"],
    Code.SKEWED: ["the outcome is too skewed"],
    Code.LUCKY: ["it would be too imprecise to show had it come out"],
    Code.POOR_OVERLAP: ["Sample B has far too few people with "],
    Code.REPEATED_PEOPLE: ["people seem to appear more than once in Sample B"],
    Code.SHARED_PEOPLE: ["the samples seem to share people"],
    Code.UNDECLARED_CLUSTERS: ["Sample B seems to be clustered"],
    Code.MANY_IMPUTED: ["over a quarter of a sample has a covariate filled in"],
    Code.MANY_BLANKS: [
        r"\d+% of the domain's rows in Sample A have no answer",
        "many who have its weight gave no answer",
        "it leaves out those who gave no answer",
        "those with no answer differ from the others",
        "it counts those with no answer as if they were asked",
    ],
    Code.DOMAIN_UNKNOWN: ["many rows lack the variable that tells their domain"],
    Code.ELIGIBILITY_UNCERTAIN: [
        "who is among those that it describes is taken from another wave's survey",
        "many rows of Sample A do not tell whether the outcome describes them",
    ],
    Code.SIZE_DOUBTFUL: ["population_size seems to count the people that keep leaves out"],
    Code.RESTS_ON_MODEL: ["it rests on the model"],
    Code.BIAS_DEPARTS: ["Sample B's bias here departs from that in the rest of the grouping"],
    Code.AT_END_OF_RANGE: ["allowing for the bias takes it to the end of its range"],
}

# A remark on a difference quotes the remarks on one of its sides, and those get no codes of their own.
_REMARKS_ON_DIFFERENCES = {
    Code.SIDE_UNFIT: [r"\S* is unfit to publish in "],
    Code.SIDE_UNAVAILABLE: [".* has no standard error: "],
    Code.SIDE_SUPPRESSED: [".* is too unreliable to publish$"],
    Code.SIDE_NEEDS_REVIEW: [".* needs review: "],
    Code.ZERO_VARIANCE: ["the difference has no variance"],
    Code.SAMPLING_ERROR_ALONE: ["the interval is for sampling error alone"],
}

# A headline quotes its objection to the estimators that it passed over, and keeps the objection's code.
_PASSED_OVER = re.compile(r"^\S+( and \S+)* passed over: ")


def codes_of_reason(text: str, of_difference: bool = False) -> str:
    """Return the codes of an old reason's remarks, with spaces between them; `uncoded` if none is recognised."""
    if not text:
        return ""

    known_remarks = _REMARKS_ON_DIFFERENCES if of_difference else _REMARKS_ON_CELLS
    clause_codes = [_code_of_clause(clause, known_remarks) for clause in text.split("; ")]
    codes = [code for code in clause_codes if code is not None]

    # This remark always stood alone, so whatever follows it is quoted.
    if Code.SIDE_UNAVAILABLE in codes:
        codes = [Code.SIDE_UNAVAILABLE]
    return " ".join(codes or [Code.UNCODED])


def _code_of_clause(clause: str, known_remarks: dict[Code, list[str]]) -> Code | None:
    """Return the code of the remark that the clause begins; None if it begins none."""
    remark = _PASSED_OVER.sub("", clause)
    for code, beginnings in known_remarks.items():
        if any(re.match(beginning, remark, re.DOTALL) for beginning in beginnings):
            return code
    return None
