"""Doubly robust domain estimates from a probability and a nonprobability sample.

results = surveyblend.estimate("study.toml")
results.headline
"""

from typing import TYPE_CHECKING

from surveyblend.errors import InputError, SurveyblendError, SurveyblendWarning

if TYPE_CHECKING:
    from surveyblend.api import estimate
    from surveyblend.results import Results

__all__ = ["InputError", "Results", "SurveyblendError", "SurveyblendWarning", "estimate"]


def __getattr__(name: str) -> object:
    """Loads pandas and the rest on first use, so that `--help` is quick."""
    from importlib import import_module, metadata

    if name == "__version__":
        return metadata.version("surveyblend")
    if home := {"estimate": "api", "Results": "results"}.get(name):
        return getattr(import_module(f"surveyblend.{home}"), name)
    raise AttributeError(f"module 'surveyblend' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
