"""The hidden file in which a folder lists what we wrote there, to tell it from the user's own."""

import json
from pathlib import Path

from bayes_tm.files import digest, write_json

FORMAT = 1

Ledger = dict[str, list[str]]
"""For each name, the SHA-256 digests that are ours: two while it is being replaced, and none if
it belongs to the run but may have been edited."""


def read_ledger(path: Path) -> Ledger | None:
    """Return None unless the file is a ledger in a format that this release knows."""
    try:
        record = json.loads(path.read_bytes()) if path.is_file() else {}
        files = {name: list(digests) for name, digests in record["files"].items()}
        # Whatever it says, a ledger has no power outside its own folder.
        inside = all(name == Path(name).name and name.strip(".") for name in files)
        return files if record["format"] == FORMAT and inside else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def write_ledger(path: Path, files: Ledger) -> None:
    write_json(path, {"format": FORMAT, "files": files})


def entry(path: Path) -> list[str]:
    """Return what a ledger holds for a file as it is now. We write no links."""
    found = None if path.is_symlink() else digest(path)
    return [found] if found else []
