"""One thin Prefect task for each stage of the pipeline."""

import os

# Prefect reads these when it is first imported, or when a server starts.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")

LAST_TASK = "archive the run"
