"""Why an estimate cannot be made. Each message is written for the `reason` column."""


class Unavailable(Exception):
    """The data cannot support this fit or estimate."""


class NoSolution(Unavailable):
    """The equations have no finite root, so trying again is pointless."""


class NotConverged(Unavailable):
    """A solver gave up; another strategy may succeed."""
