"""Keeping the finished blocks of a long run, so that it can go on after an interruption.

Each block draws its random numbers from the seed and its own number. A run that resumes is
therefore the same, to the last digit, as one that never stopped.
"""

import hashlib
import os
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.claims import Numbered, claimed
from bayes_tm.errors import InputError
from bayes_tm.files import Backup, PathLike, user_path, whole_file
from bayes_tm.inference.sampling.run import Settings
from bayes_tm.likelihoods import Likelihood
from bayes_tm.version import __version__

FORMAT = 1

Block = dict[str, Floats]

Header = dict[str, str]
"""What tells one run from another, under `_KEYS`."""

_KEYS = ("format", "release", "data", "seed", "settings")


class Checkpoint:
    """The blocks of one run, in order. With a ``path`` they are saved every so many seconds."""

    def __init__(self, path: PathLike | None = None, every: float = 0.0) -> None:
        self._place = path if path is None or isinstance(path, Numbered) else user_path(path)
        self.every, self._saved_at = every, time.monotonic()
        self._done: list[Block] = []
        self._header: Header = {}
        self._backup: Backup | None = None

    def get(self, number: int, compute: Callable[[], Block]) -> Block:
        """Return a block, which is computed unless an earlier run left it."""
        if number == len(self._done):
            self._done.append(compute())
            if time.monotonic() - self._saved_at >= self.every:
                self._save()
        return self._done[number]

    @contextmanager
    def running(self, like: Likelihood, settings: Settings, seeded: bool) -> Iterator[Settings]:
        """Resume if there is a checkpoint, and remove it once the run is over.

        Yields the settings to use: a run without a seed goes on with the one that it began with.
        """
        if self._place is None:
            yield settings
            return

        def resumed(found: Header | None) -> Settings:
            return replace(settings, seed=int(found["seed"])) if found and not seeded else settings

        def difference(found: Header) -> str | None:
            own = _header(like, resumed(found))
            return next((key for key in _KEYS if found[key] != own[key]), None)

        def own(path: Path) -> bool | None:
            return not difference(found) if (found := _header_in(path)) else None

        with claimed(self._place, own) as path:
            found, self._done = _read(path) if os.path.exists(path) else (None, [])
            if found and (key := difference(found)):
                raise InputError(
                    f"the checkpoint {str(path)!r} is from another run: it differs in its {key}. "
                    "Repeat that run to finish it, or delete the file."
                )
            self._header, self._backup = _header(like, resumed(found)), Backup(path)
            self._save(first=True)
            try:
                yield resumed(found)
            except KeyboardInterrupt:
                self._save()
                raise
            with suppress(OSError):  # The draws are worth more than a tidy folder.
                path.unlink()

    def _save(self, first: bool = False) -> None:
        if self._backup is None:
            return
        arrays = {f"{n}.{key}": v for n, block in enumerate(self._done) for key, v in block.items()}
        with (
            self._backup.saving(first),
            whole_file(self._backup.path) as scratch,
            open(scratch, "wb") as file,
        ):
            np.savez(file, allow_pickle=False, blocks=len(self._done), **self._header, **arrays)
        self._saved_at = time.monotonic()


def _read(path: Path) -> tuple[Header, list[Block]]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            header = {key: str(stored[key]) for key in _KEYS}
            done: list[Block] = [{} for _ in range(int(stored["blocks"]))]
            for name in stored.files:
                number, _, key = name.partition(".")
                if key:
                    done[int(number)][key] = stored[name]
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{str(path)!r} is not a readable checkpoint. Name another file."
        ) from error
    return header, done


def _header_in(path: Path) -> Header | None:
    """Return None for anything that is not a whole checkpoint."""
    try:
        return _read(path)[0] if os.path.isfile(path) else None
    except InputError:
        return None


def _header(like: Likelihood, settings: Settings) -> Header:
    values = FORMAT, __version__, like.model.digest, settings.seed, _settings_digest(like, settings)
    return dict(zip(_KEYS, map(str, values), strict=True))


def _settings_digest(like: Likelihood, settings: Settings) -> str:
    model, parameters = like.model, like.parameters
    # Neither sampler's blocks depend on when it stops, but dynesty shares its limit among its runs.
    limit = settings.max_evaluations if settings.sampler == "dynesty" else 0
    settings = replace(settings, ess=0, max_evaluations=limit)
    described = (settings, type(like).__qualname__, model.band, model.notches, parameters.names)
    digest = hashlib.sha256(repr((described, [str(p) for p in parameters.priors])).encode())
    weights = like.known.weights if like.known else np.empty(0)
    for values in (parameters.spread, parameters.fixed, weights):
        digest.update(values.tobytes())
    return digest.hexdigest()
