"""Great Expectations suites, built from the study. No other package imports that library."""

import os

os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
