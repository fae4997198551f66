"""Runs a suite of Great Expectations' checks on a DataFrame.

Only row numbers leave this module: the library's full results could hold respondents' values.
"""

from __future__ import annotations

import logging
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import great_expectations as gx
import numpy as np
import pandas as pd
from great_expectations.core import ExpectationValidationResult
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.datasource.fluent.interfaces import Batch
from great_expectations.expectations.expectation import Expectation

from surveyblend.estimators.numerics.arrays import Ints

GREAT_EXPECTATIONS = "great_expectations"  # a verdict's `applied_by`, if it comes from here

# Threads that validate at once get each other's answers.
_ONE_AT_A_TIME = threading.Lock()
_ROW_NUMBERS_ONLY = {"result_format": "COMPLETE", "partial_unexpected_count": 0, "exclude_unexpected_values": True}

logging.getLogger("great_expectations").setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Result:
    """What came of one expectation."""

    passed: bool
    rows: Ints  # the rows that fail; none for an expectation on a whole column, such as on its mean
    crashed: bool  # the library reports a crash as a failure, so this tells the two apart


def run_suite(name: str, expectations: Sequence[Expectation], frame: pd.DataFrame) -> list[Result]:
    """Return the result of each expectation on the frame, in the order of `expectations`."""
    # The library gives its results in another order, so each expectation carries its position.
    for position, expectation in enumerate(expectations):
        expectation.meta = {**(expectation.meta or {}), "position": position}

    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        batch = _batch_in_memory(name, frame)
        suite = gx.ExpectationSuite(name, expectations=expectations)
        validation = batch.validate(suite, result_format=_ROW_NUMBERS_ONLY)

    by_position = {_position(full_result): _summarised(full_result) for full_result in validation.results}
    return [by_position[position] for position in range(len(expectations))]


def _batch_in_memory(name: str, frame: pd.DataFrame) -> Batch:
    """Return the frame as a batch, in a new context that writes no file, shows no progress and sends nothing."""
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    context = gx.get_context(project_config=config, mode="ephemeral")
    asset = context.data_sources.add_pandas(name).add_dataframe_asset(name)
    batch: Batch = asset.add_batch_definition_whole_dataframe(name).get_batch({"dataframe": frame})
    return batch


def _position(full_result: ExpectationValidationResult) -> int:
    config = full_result.expectation_config
    assert config is not None and config.meta is not None
    return int(config.meta["position"])


def _summarised(full_result: ExpectationValidationResult) -> Result:
    failing_rows = full_result.result.get("unexpected_index_list") or []
    # The flag is at the top of `exception_info`, or nested under the metric that raised.
    crashed = "'raised_exception': True" in str(full_result.exception_info)
    return Result(passed=bool(full_result.success), rows=np.array(failing_rows, dtype=np.intp), crashed=crashed)
