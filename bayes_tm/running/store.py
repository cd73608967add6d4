"""Finished tasks on disk: one JSON file each, named by its key from `keys`."""

import json
import tempfile
from typing import Any

from bayes_tm.errors import InputError
from bayes_tm.files import Backup, PathLike, clear_partial, user_path, write_bytes
from bayes_tm.running.keys import KEY_LENGTH

FORMAT = 1

_ANY_KEY = "[0-9a-f]" * KEY_LENGTH


class Store:
    """A folder of reports. Studies may share one, since their keys differ."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = user_path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise InputError(
                f"cannot keep the study in {str(folder)!r}: {error}. Name a writable folder."
            ) from error
        clear_partial(self.folder, _ANY_KEY, ".json")
        self._backup = Backup(self.folder)

    def keep(self, key: str, report: dict[str, Any]) -> None:
        record = {"format": FORMAT, "key": key, **report}
        with self._backup.saving():
            write_bytes(self.folder / f"{key}.json", json.dumps(record).encode())

    def result(self, key: str) -> dict[str, Any] | None:
        """The kept result, or None if the task is new or failed, or its file is unusable."""
        try:
            record = json.loads((self.folder / f"{key}.json").read_bytes())
            usable = record["format"] == FORMAT and record["key"] == key
            return record["result"] if usable and isinstance(record["result"], dict) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None
