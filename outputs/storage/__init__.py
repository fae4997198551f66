"""How files enter an archive whole or not at all: by a rename on disk, and by a conditional write in a bucket.

`Disk` and `Bucket` have the same methods, so the rest of the code need not know which it has.
"""

from __future__ import annotations

from surveyblend.locations import Location, Remote
from surveyblend.outputs.storage.bucket import Bucket
from surveyblend.outputs.storage.disk import Disk


def storage_of(folder: Location) -> Bucket | Disk:
    """Return the writer for the archive in this folder."""
    return Bucket(folder) if isinstance(folder, Remote) else Disk(folder)
