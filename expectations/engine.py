"""Runs a suite on a DataFrame, and returns row numbers alone: full results would hold respondents' values."""

from __future__ import annotations

import logging
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import great_expectations as gx
import numpy as np
import pandas as pd
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.expectations.expectation import Expectation

from surveyblend.estimators.numerics.arrays import Ints

# Threads that validate at once get each other's answers.
_ONE_AT_A_TIME = threading.Lock()
_ROW_NUMBERS_ONLY = {"result_format": "COMPLETE", "partial_unexpected_count": 0, "exclude_unexpected_values": True}
logging.getLogger("great_expectations").setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Result:
    passed: bool
    rows: Ints
    crashed: bool


def run_suite(name: str, expectations: Sequence[Expectation], frame: pd.DataFrame) -> list[Result]:
    """In the order of `expectations`, each of which has its position as `meta["position"]`."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        config = DataContextConfig(
            store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
            progress_bars=ProgressBarsConfig(globally=False),
            analytics_enabled=False,
        )
        context = gx.get_context(project_config=config, mode="ephemeral")
        asset = context.data_sources.add_pandas(name).add_dataframe_asset(name)
        batch = asset.add_batch_definition_whole_dataframe(name).get_batch({"dataframe": frame})
        outcome = batch.validate(gx.ExpectationSuite(name, expectations=expectations), result_format=_ROW_NUMBERS_ONLY)
    results = {}
    for each in outcome.results:
        assert each.expectation_config is not None and each.expectation_config.meta is not None
        rows = np.array(each.result.get("unexpected_index_list") or [], dtype=np.intp)
        crashed = "'raised_exception': True" in str(each.exception_info)
        results[each.expectation_config.meta["position"]] = Result(bool(each.success), rows, crashed)
    return [results[position] for position in range(len(expectations))]
