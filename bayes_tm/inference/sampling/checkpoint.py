"""Keeping the finished blocks of a long run, so that it can go on after an interruption.

Each block draws its random numbers from the seed and its own number. A run that resumes is
therefore the same, to the last digit, as one that never stopped.
"""

import hashlib
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.errors import InputError
from bayes_tm.files import Backup, PathLike, user_path, whole_file
from bayes_tm.inference.sampling.run import Settings
from bayes_tm.likelihoods import Likelihood
from bayes_tm.version import __version__

FORMAT = 1

Block = dict[str, Floats]


class Blocks:
    """The blocks of one run, in order. With a ``path`` they are saved every so many seconds."""

    def __init__(self, path: PathLike | None = None, every: float = 0.0) -> None:
        self.path = None if path is None else user_path(path)
        self.every, self._saved_at = every, time.monotonic()
        self._done: list[Block] = []
        self._header: dict[str, str] = {}
        self._backup = None if self.path is None else Backup(self.path)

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
        if self.path is not None:
            found = self._read(self.path) if self.path.exists() else None
            if found and not seeded:
                settings = replace(settings, seed=int(found["seed"]))
            self._header = {
                "format": str(FORMAT),
                "seed": str(settings.seed),
                "release": __version__,
                "data": like.model.digest,
                "settings": _settings_digest(like, settings),
            }
            for key in ("format", "release", "data", "seed", "settings"):
                if found and found[key] != self._header[key]:
                    raise InputError(
                        f"the checkpoint {str(self.path)!r} is from another run: it differs in "
                        f"its {key}. Repeat that run to finish it, or delete the file."
                    )
            self._save(first=True)
        try:
            yield settings
        except KeyboardInterrupt:
            self._save()
            raise
        if self.path is not None:
            self.path.unlink(missing_ok=True)

    def _read(self, path: Path) -> dict[str, str]:
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
                header = {
                    k: str(stored[k]) for k in ("format", "seed", "release", "data", "settings")
                }
                self._done = [{} for _ in range(int(stored["blocks"]))]
                for name in stored.files:
                    number, _, key = name.partition(".")
                    if key:
                        self._done[int(number)][key] = stored[name]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{str(path)!r} is not a readable checkpoint. Name another file."
            ) from error
        return header

    def _save(self, first: bool = False) -> None:
        if self.path is None or self._backup is None:
            return
        arrays = {f"{n}.{key}": v for n, block in enumerate(self._done) for key, v in block.items()}
        with (
            self._backup.saving(first),
            whole_file(self.path) as scratch,
            open(scratch, "wb") as file,
        ):
            np.savez(file, allow_pickle=False, blocks=len(self._done), **self._header, **arrays)
        self._saved_at = time.monotonic()


def is_checkpoint(path: Path) -> bool:
    try:
        return path.is_file() and bool(Blocks()._read(path))
    except InputError:
        return False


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
