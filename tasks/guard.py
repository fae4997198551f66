"""Keeps respondents' values out of what Prefect stores of a task: its results, its prints and its errors."""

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

# The options of every task. Hashing or storing a task's data would put microdata on disk.
PRIVATE: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False, "log_prints": False}
_FRAMES_NAMED = 4


class Refused(InputError):
    """An `InputError` that Prefect may store.

    Its text leaves out the values that a problem quotes from the data. `problems` still holds them, for the terminal.
    """

    def __str__(self) -> str:
        return "\n".join(problem.message for problem in self.problems)

    def __reduce__(self) -> tuple[type[InputError], tuple[str, ...]]:
        """Pickle the messages alone. Prefect pickles a failed flow's exception to disk, even with persistence off."""
        return Refused, tuple(problem.message for problem in self.problems)


def guarded(stage: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Return `stage` wrapped so that no exception from it quotes the data. Prefect stores every exception's message.

    An `InputError` becomes a `Refused`. Our other errors, and the system's, hold no data and pass unchanged. Any other
    exception is replaced by one that says only its type and where it arose.
    """

    @wraps(stage)
    def guarded_stage(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        safe_error: Exception
        try:
            return stage(*arguments, **keywords)
        except InputError as error:
            safe_error = Refused(*error.problems)
        except (SurveyblendError, OSError):
            raise
        except Exception as error:
            safe_error = _without_message(error)
        # This is raised outside the handlers, so that the original is not even chained to it.
        raise safe_error

    return guarded_stage


def _without_message(error: Exception) -> SurveyblendError:
    innermost_frames = traceback.extract_tb(error.__traceback__)[-_FRAMES_NAMED:]
    places = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in innermost_frames)
    return SurveyblendError(f"{type(error).__name__} at {places}. Its message is withheld, as it may hold data.")
