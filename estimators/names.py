"""The estimators' names, and which of them a study's data allow."""

from __future__ import annotations

from functools import cache

FROM_A = ("HT", "Hajek")
COMPONENTS = (*FROM_A, "Naive", "MI", "IPW1", "IPW2", "CAL1", "CAL2", "PL1", "PL2", "KH1", "KH2")
PAPER_COMBINATIONS = ("HT+IPW1", "HT+PL1", "HT+KH1", "Hajek+IPW2", "Hajek+PL2", "Hajek+KH2")
STABLE_COMBINATIONS = ("Hajek+PL2:stable", "Hajek+KH2:stable")
ESTIMATORS = (*COMPONENTS, *PAPER_COMBINATIONS, *STABLE_COMBINATIONS)
# Kim-Haziza fits both of its models itself.
FITS_BEHIND = {
    "IPW": {"selection_fit"},
    "PL": {"selection_fit", "outcome_fit"},
    "CAL": {"calibration_fit", "outcome_fit"},
    "MI": {"outcome_fit"},
    "KH": {"kh_fit"},
}
ON_SELECTION_FIT = tuple(name for name, fits in FITS_BEHIND.items() if fits & {"selection_fit", "calibration_fit"})
ON_OUTCOME_FIT = tuple(name for name, fits in FITS_BEHIND.items() if "outcome_fit" in fits)
DEFAULT_LADDER = ("Hajek+KH2:stable", "Hajek+PL2:stable", "Hajek")


@cache
def parts(name: str) -> tuple[str, ...]:
    """The components of a combination, A's first; a component is its own only part."""
    return tuple(name.removesuffix(":stable").split("+"))


@cache
def method(name: str) -> str:
    """The last part, without the form's number: `KH` for `Hajek+KH2:stable`."""
    return parts(name)[-1].rstrip("12")


def shares(name: str, weight: float) -> list[float]:
    """What each part counts for in an estimate whose w is `weight`."""
    return [1 - weight, weight] if len(parts(name)) == 2 else [1.0]


def needs_size(name: str) -> bool:
    return parts(name)[-1] == "HT" or parts(name)[-1].endswith("1")


@cache
def partner(component: str) -> str:
    """Sample A's estimator of the same form."""
    return "HT" if needs_size(component) else "Hajek"


@cache
def ratio_forms(ladder: tuple[str, ...]) -> tuple[str, ...]:
    """The ratio form of each entry's part from B."""
    return tuple(name.replace("1", "2") for name in ladder_without_a(ladder))


@cache
def allowed(outcome_in_a: bool, size_known: bool) -> tuple[str, ...]:
    return tuple(
        name
        for name in ESTIMATORS
        if (outcome_in_a or parts(name)[0] not in FROM_A) and (size_known or not needs_size(name))
    )


@cache
def ladder_without_a(ladder: tuple[str, ...]) -> tuple[str, ...]:
    """The ladder for an outcome that only Sample B has: each entry's part from B."""
    return tuple(dict.fromkeys(parts(name)[-1] for name in ladder if name not in FROM_A))
