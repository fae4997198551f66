"""Why the user's own Prefect server cannot be used, and what to do about it."""

from __future__ import annotations

import os
from urllib.parse import urlsplit

from prefect.context import get_settings_context
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from surveyblend.errors import SurveyblendError


def require_reachable(url: str) -> None:
    """By a real question, since a server answers its health check without a password, and its UI answers anything."""
    from prefect.client.orchestration import get_client

    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1}), get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        address = (urlsplit(url).netloc or url).rpartition("@")[2]
        raise SurveyblendError(f"The Prefect server at {address} {_advice(url, status, error)}") from None


def _advice(url: str, status: int | None, error: Exception) -> str:
    profile = get_settings_context().profile
    if os.environ.get("PREFECT_API_URL"):
        setting, undo = "PREFECT_API_URL", "unset PREFECT_API_URL"
    elif any(each.name == "PREFECT_API_URL" and value == url for each, value in profile.settings.items()):
        setting, undo = f'PREFECT_API_URL in the profile "{profile.name}"', "run `prefect config unset PREFECT_API_URL`"
        undo += f' in the profile "{profile.name}"'
    else:
        setting = "the API's address in this folder's .env, prefect.toml or pyproject.toml"
        undo = f"remove {setting}"
    if "/api" not in urlsplit(url).path and status:
        return f"has no API at that address. End {setting} with /api."
    if status in (401, 403):
        return "refuses you. Set PREFECT_API_AUTH_STRING to its user:password, or PREFECT_API_KEY for Prefect Cloud."
    return f"cannot be reached ({status or type(error).__name__}). Start it, or {undo} to use a local one."
