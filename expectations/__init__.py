"""Great Expectations suites, built from the study. No other package imports that library."""

import os
import warnings

os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")

with warnings.catch_warnings(action="ignore"):  # older versions turn every library's deprecation warnings on
    import great_expectations  # noqa: F401
