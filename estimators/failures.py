"""Why an estimate cannot be made. Each message is written for the `reason` column."""

NO_ANSWERS_IN_A = "the outcome is missing in all of the domain's rows of Sample A"
TOO_FEW_ANSWERS_IN_A = "the domain's answers in Sample A come from one row or cluster, too few for a standard error"
POOR_OVERLAP = "Sample B has far too few people with"
SAMPLING_ERROR_ALONE = "the interval is for sampling error alone, and allows for no bias in Sample B"
NEEDS_CELLS = "margins allow only calibration and a linear outcome model; this fit needs population.cells"
NO_SUCH_FORM = "it has no form for a ratio or a quantile"
NOT_ASKED = "the study does not ask for it"
SEPARATION = "the outcome model has no finite maximum-likelihood fit (separation)"


class Unavailable(Exception):
    """The data cannot support this fit or estimate."""


class NoSolution(Unavailable):
    """The equations have no finite root, so trying again is pointless."""


class NotConverged(Unavailable):
    """A solver gave up; another strategy may succeed."""


def listed(*remarks: str) -> str:
    return "; ".join(filter(None, remarks))
