"""Checks that the user's own Prefect server can be used. If it cannot, says why, and which setting to change."""

from __future__ import annotations

import os
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import urlsplit

from prefect.context import get_settings_context
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from surveyblend.errors import SurveyblendError


class _UrlSetting(NamedTuple):
    """Where the user set the server's address, in words that fit into a message."""

    place: str
    how_to_remove: str


def require_reachable(url: str) -> None:
    """Raise an error with advice unless the server, whose API is at `url`, answers a real question.

    A health check would not do: a server answers that without a password, and its UI answers at any address.
    """
    from prefect.client.orchestration import get_client

    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1}), get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:
        authority = urlsplit(url).netloc or url
        host_and_port = authority.rpartition("@")[2]  # without any user:password@
        raise SurveyblendError(f"The Prefect server at {host_and_port} {_advice(url, error)}") from None


def _advice(url: str, error: Exception) -> str:
    """Return the rest of a message that starts "The Prefect server at ...": what is wrong, and how to mend it."""
    response = getattr(error, "response", None)
    status = getattr(response, "status_code", None)  # None if nothing answered
    setting = _setting_that_names(url)

    if status and "/api" not in urlsplit(url).path:
        return f"has no API at that address. End {setting.place} with /api."
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return "refuses you. Set PREFECT_API_AUTH_STRING to its user:password, or PREFECT_API_KEY for Prefect Cloud."
    cause = status or type(error).__name__
    return f"cannot be reached ({cause}). Start it, or {setting.how_to_remove} to use a local one."


def _setting_that_names(url: str) -> _UrlSetting:
    """Return where Prefect found the address: in the environment, in the active profile, or else in a file."""
    if os.environ.get("PREFECT_API_URL"):
        return _UrlSetting(place="PREFECT_API_URL", how_to_remove="unset PREFECT_API_URL")

    profile = get_settings_context().profile
    if any(setting.name == "PREFECT_API_URL" and value == url for setting, value in profile.settings.items()):
        return _UrlSetting(
            place=f'PREFECT_API_URL in the profile "{profile.name}"',
            how_to_remove=f'run `prefect config unset PREFECT_API_URL` in the profile "{profile.name}"',
        )

    place = "the API's address in this folder's .env, prefect.toml or pyproject.toml"
    return _UrlSetting(place=place, how_to_remove=f"remove {place}")
