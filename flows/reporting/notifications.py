"""Tells people through Prefect's notification blocks. A block's errors are not quoted, as they hold its address."""

from __future__ import annotations

import logging
import tomllib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block

from surveyblend.errors import Finding, printable
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import decode
from surveyblend.inputs.readers.sources import read_bytes
from surveyblend.inputs.study.keys import Monitoring

log = logging.getLogger("surveyblend")
_MOST_CHARACTERS = 3000


def blocks_named_in(study: str) -> list[str]:
    """Read apart from the rest, so that a mistake elsewhere in the study is still reported."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        text = decode(read_bytes(Path(study), limits.STUDY_BYTES), "")[0].decode()
        try:
            section = tomllib.loads(text)["monitoring"]
        except ValueError:
            section = tomllib.loads(text.partition("\n[monitoring]")[2].partition("\n[")[0])
        return Monitoring.model_validate({"notify": dict(section)["notify"]}).notify
    return []


class Notifier:
    """Loads its blocks at once, since the server that holds them may be what fails."""

    def __init__(self, names: list[str]) -> None:
        self._blocks: dict[str, NotificationBlock] = {}
        self.findings: list[Finding] = []
        for name in names:
            import_module("prefect.blocks.notifications")
            with suppress(Exception):
                if isinstance(block := Block.load(name, _sync=True), NotificationBlock):  # type: ignore[call-arg]
                    self._blocks[name] = block
            if name not in self._blocks:
                message = (
                    f'monitoring.notify: the Prefect server has no notification block "{name}", so it is not told.'
                )
                self.findings.append(Finding("warning", message))

    def send(self, subject: str, body: str) -> None:
        for name, block in self._blocks.items():
            try:
                with block.raise_on_failure():  # or Slack's, Teams' and the like fail in silence
                    block.notify(printable(body)[:_MOST_CHARACTERS], printable(f"surveyblend: {subject}"), _sync=True)  # type: ignore[call-arg,unused-coroutine]
            except Exception as error:
                log.warning("The notification through %s failed (%s).", name, type(error).__name__)
