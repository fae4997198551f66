"""The Prefect flows, and the server that they run against."""

import surveyblend.tasks  # noqa: F401  # turns Prefect's telemetry off before anything imports it
