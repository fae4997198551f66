"""Tells people about a run through Prefect's notification blocks.

A block is a destination, such as a Slack webhook, that is saved on the Prefect server. A study names its blocks in
`monitoring.notify`. A block that is missing or fails costs a warning, and never the run. A block's errors are not
quoted, as they hold its address, which may be a secret.
"""

from __future__ import annotations

import logging
import tomllib
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block

from surveyblend.errors import Finding, printable
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import decode
from surveyblend.inputs.readers.sources import read_bytes
from surveyblend.inputs.study.keys import Monitoring

log = logging.getLogger("surveyblend")
_LONGEST_BODY = 3000  # characters


def blocks_named_in(study_path: str) -> list[str]:
    """Return the names in a study file's `monitoring.notify`, or an empty list if that key cannot be read.

    The key is read apart from the rest of the study, so that people are still told of a mistake elsewhere in it.
    """
    try:
        content = read_bytes(Path(study_path), limits.STUDY_BYTES)
        as_utf8 = decode(content, "")[0]
        section = _monitoring_section(as_utf8.decode())
        return Monitoring.model_validate({"notify": section["notify"]}).notify
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return []


def _monitoring_section(study_text: str) -> dict[str, Any]:
    """Return the [monitoring] table. If the file is not valid TOML, parse only the lines under that heading."""
    try:
        return dict(tomllib.loads(study_text)["monitoring"])
    except ValueError:
        after_heading = study_text.partition("\n[monitoring]")[2]
        before_next_heading = after_heading.partition("\n[")[0]
        return tomllib.loads(before_next_heading)


class Notifier:
    """Holds the blocks of one study. They are loaded at once, since the server that has them may be what fails."""

    def __init__(self, block_names: Sequence[str]) -> None:
        self._blocks: dict[str, NotificationBlock] = {}
        self.findings: list[Finding] = []  # a warning for each block that could not be loaded
        for name in block_names:
            block = _load_block(name)
            if block is None:
                self.findings.append(_missing_block_warning(name))
            else:
                self._blocks[name] = block

    def send(self, subject: str, body: str) -> None:
        """Send a message through every block, and log a warning for each block that fails."""
        subject = printable(f"surveyblend: {subject}")
        body = printable(body)[:_LONGEST_BODY]
        for name, block in self._blocks.items():
            try:
                with block.raise_on_failure():  # or Slack's, Teams' and the like fail in silence
                    block.notify(body, subject, _sync=True)  # type: ignore[call-arg,unused-coroutine]
            except Exception as error:
                log.warning("The notification through %s failed (%s).", name, type(error).__name__)


def _load_block(name: str) -> NotificationBlock | None:
    """Return the notification block that the server has under "type/name", or None if it has none."""
    import_module("prefect.blocks.notifications")  # which registers the types of block that can be loaded
    try:
        block = Block.load(name, _sync=True)  # type: ignore[call-arg]
    except Exception:
        return None
    return block if isinstance(block, NotificationBlock) else None


def _missing_block_warning(name: str) -> Finding:
    message = f'monitoring.notify: the Prefect server has no notification block "{name}", so it is not told.'
    return Finding("warning", message, code="notification_block_missing", subject=name)
