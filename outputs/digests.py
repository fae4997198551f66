"""A run's id, its digest, which is the SHA-256 of its manifest, and the seal that records it."""

from __future__ import annotations

import hashlib
import re

MANIFEST, SEAL = "manifest.json", "manifest.sha256"
RUN_ID = re.compile(r"\d{8}T\d{6}Z-\d{6}")


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def seal_of(manifest_hash: str) -> bytes:
    """As `sha256sum -c` reads it."""
    return f"{manifest_hash}  {MANIFEST}\n".encode()


def cited_digest(text: str) -> str | None:
    """In full, if the text is a whole digest."""
    match = re.fullmatch(r"(?:sha256:)?([0-9a-f]{64})", text.strip().lower())
    return f"sha256:{match[1]}" if match else None
