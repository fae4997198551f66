"""The exceptions that say why a fit or an estimate cannot be made, and the reasons that several modules give."""

from surveyblend.estimators.reasons import Code, Reason, because

NO_ANSWERS_IN_A = because(Code.NO_ANSWERS_IN_A, "the outcome is missing in all of the domain's rows of Sample A")
TOO_FEW_ANSWERS_IN_A = because(
    Code.TOO_FEW_ANSWERS_IN_A,
    "the domain's answers in Sample A come from one row or cluster, too few for a standard error",
)
SAMPLING_ERROR_ALONE = because(
    Code.SAMPLING_ERROR_ALONE, "the interval is for sampling error alone, and allows for no bias in Sample B"
)
NEEDS_CELLS = because(
    Code.MARGINS_INSUFFICIENT,
    "margins allow only calibration and a linear outcome model; this fit needs population.cells",
)
SIZE_UNKNOWN = because(Code.SIZE_UNKNOWN, "the domain's size is not known")
NO_SUCH_FORM = because(Code.NO_SUCH_FORM, "it has no form for a ratio or a quantile")
NOT_ASKED = because(Code.NOT_ASKED, "the study does not ask for it")
SEPARATION = because(Code.SEPARATION, "the outcome model has no finite maximum-likelihood fit (separation)")


class Unavailable(Exception):
    """The data cannot support this fit or estimate."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


class NoSolution(Unavailable):
    """The equations have no finite root, so trying again is pointless."""


class NotConverged(Unavailable):
    """A solver gave up; another strategy may succeed."""
