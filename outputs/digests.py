"""How a run is named and sealed.

A run's id is the time at which it began. Its digest is the SHA-256 of its manifest, which holds the hash of every other
file. Its seal is a small file that records the digest.
"""

from __future__ import annotations

import hashlib
import re

MANIFEST = "manifest.json"
SEAL = "manifest.sha256"
RUN_ID = re.compile(r"\d{8}T\d{6}Z-\d{6}")


def sha256(content: bytes) -> str:
    """Return the SHA-256 of the content, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def seal_of(manifest_hash: str) -> bytes:
    """Return the content of the seal, in the form that `sha256sum -c` reads."""
    return f"{manifest_hash}  {MANIFEST}\n".encode()


def cited_digest(text: str) -> str | None:
    """Return the digest that the text gives, as `sha256:<hash>`; None unless the text is a whole digest."""
    match = re.fullmatch(r"(?:sha256:)?([0-9a-f]{64})", text.strip().lower())
    return f"sha256:{match[1]}" if match else None
