"""The Prefect flows, and the server that they run against.

The flows are in run.py, rerun.py and simulate.py; the first two share stages.py. launch.py runs a flow once from the
command line, and serve.py runs one on a schedule.
"""

import surveyblend.tasks  # noqa: F401  # turns Prefect's telemetry off before anything imports Prefect
