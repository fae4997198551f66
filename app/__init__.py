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

# These names need pandas and the rest. Their modules are imported on first use, so that `--help` is quick.
_MODULE_OF_LAZY_NAME = {"estimate": "surveyblend.api", "Results": "surveyblend.results"}


def __getattr__(name: str) -> object:
    """Return `__version__`, or one of the public names that are imported on first use."""
    from importlib import import_module, metadata

    if name == "__version__":
        return metadata.version("surveyblend")
    if name in _MODULE_OF_LAZY_NAME:
        module = import_module(_MODULE_OF_LAZY_NAME[name])
        return getattr(module, name)
    raise AttributeError(f"module 'surveyblend' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
