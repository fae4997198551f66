"""One thin Prefect task for each stage of the pipeline.

Prefect must never see respondents' data. So a task takes and returns its data in a `Parcel` (parcel.py), has the
options `PRIVATE`, and is wrapped in `guarded` (guard.py), which keeps the data out of its errors.
"""

import os

# These turn telemetry off. Prefect reads them when it is first imported, or when a server starts.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")

# The names of the task runs that end a flow. Once the server has recorded one, it has recorded the whole flow.
# They are recognised by name and not by a tag, since a task with a tag cannot start unless the server answers.
LAST_TASK_OF_RUN = "archive the run"
LAST_TASK_OF_SIMULATION = "summarise the replicates"
