"""Prefect stores every exception's message. This keeps respondents' values out of them."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from prefect.cache_policies import NO_CACHE

from surveyblend.errors import InputError, SurveyblendError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Refused(InputError):
    """Its text leaves out the values that `problems` still holds for the terminal."""

    def __str__(self) -> str:
        return "\n".join(problem.message for problem in self.problems)

    def __reduce__(self) -> tuple[type[InputError], tuple[str, ...]]:
        """Prefect pickles a failed flow's exception to disk, even with persistence off."""
        return Refused, tuple(problem.message for problem in self.problems)


def guarded(stage: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    @wraps(stage)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        failure: Exception
        try:
            return stage(*arguments, **keywords)
        except InputError as error:
            failure = Refused(*error.problems)
        except (SurveyblendError, OSError):
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[-4:]
            places = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames)
            failure = SurveyblendError(
                f"{type(error).__name__} at {places}. Its message is withheld, as it may hold data."
            )
        # Raised out here, so that the original is not even chained to it.
        raise failure

    return run


# Hashing or storing a task's data would put microdata on disk.
PRIVATE: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False, "log_prints": False}
