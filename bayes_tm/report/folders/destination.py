"""Writing a command's files into a folder, at no cost to anything of the user's.

- An input is never written over: the folder is refused, before any work.
- What an earlier run wrote is replaced as a whole, so the folder never mixes two runs.
- Any other file in the way, or one of ours that has been edited, is kept under another name.
- The numbers are in place before anything is drawn.
"""

import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, claim, clear_partial, same_file, user_path, writing
from bayes_tm.progress import stage
from bayes_tm.report.folders.contents import FIT, Contents
from bayes_tm.report.folders.first_release import recognise
from bayes_tm.report.folders.ledger import Ledger, entry, read_ledger, write_ledger
from bayes_tm.report.pages.several import target_folder
from bayes_tm.report.plots.backend import load_matplotlib

Writer = Callable[[Path], None]
"""Writes files into the empty folder that it is given."""


class Destination:
    """A folder that can take ``contents`` for so many ``recordings``, and spares the ``inputs``.

    Making one checks that, and changes nothing. ``tell`` hears of each file that is renamed.
    """

    def __init__(
        self,
        path: PathLike,
        contents: Contents,
        recordings: int = 1,
        inputs: Iterable[PathLike] = (),
        tell: Callable[[str], None] = warnings.warn,
    ) -> None:
        self.path, self.names = user_path(path), contents.names(recordings)
        self._contents, self._recordings, self._tell = contents, recordings, tell
        self._inputs = [user_path(given) for given in inputs]
        self._ledger = self.path / f".bayes-tm-{contents.family}.json"
        self._stage = self.path / f".bayes-tm-{contents.family}.part"
        with writing(self.path):
            _rehearse(self.path)
        if self._inputs:
            self._spare_inputs([*self.names, *self._earlier(), self._ledger.name, self._stage.name])
            self._earlier_targets()

    def within(self, name: str) -> "Destination":
        """Return a folder within this one, for the same contents."""
        return Destination(
            self.path / name, self._contents, self._recordings, self._inputs, self._tell
        )

    def _earlier_targets(self) -> list["Destination"]:
        """Return the folders that the last run wrote for its targets. Refuse one with an input."""
        if "noise_matrix.csv" not in (read_ledger(self._ledger) or {}):
            return []
        try:
            targets = len(json.loads((self.path / "summary.json").read_bytes())["targets"])
        except (OSError, ValueError, KeyError, TypeError):
            return []
        names = map(target_folder, range(targets))
        return [self.within(n) for n in names if read_ledger(self.path / n / self._ledger.name)]

    def _vacate(self) -> None:
        """Take away what is ours, and the folder too if nothing of the user's is in it."""
        self.write(lambda _: None)
        self._ledger.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()

    def _spare_inputs(self, names: Sequence[str]) -> None:
        """Refuse the folder if an input is one of these files, or lies within one."""
        for given in filter(os.path.exists, self._inputs):
            for place in (given, *given.resolve().parents):
                for name in names:
                    if same_file(place, self.path / name):
                        raise InputError(
                            f"writing into {str(self.path)!r} would replace its {name}, and with "
                            f"it the input {str(given)!r}. Name another folder."
                        )

    def make_room(self, name: str, ours: Callable[[Path], bool]) -> Path:
        """Return the path for a file that lasts while the work does, such as a study's store."""
        path = self.path / name
        if os.path.lexists(path) and not ours(path):
            self._spare_inputs([name])
            with writing(self.path):
                self._move([], aside=[name])
        return path

    def write(self, save: Writer, draw: Writer | None = None, held: Sequence[str] = ()) -> None:
        """Replace the last run's files by those of ``save``, then add those of ``draw``.

        The files ``held`` already belong to this run, and are not touched.
        """
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        with claim(self.path / ".bayes-tm", wait=True):
            with writing(self.path), stage("writing"):
                earlier, targets = self._earlier(), self._earlier_targets()
                staying = {name: earlier.pop(name, []) for name in held}
                self._clear_partial()
                saved = self._put(save, earlier, staying)
                for inner in targets:
                    inner._vacate()
            if draw is None:
                return
            try:
                with writing(self.path), stage("drawing"):
                    load_matplotlib()
                    self._put(draw, {}, saved)
            except Exception as error:
                raise InputError(
                    f"the results are saved in {str(self.path)!r}, but the plots are not "
                    f"({type(error).__name__}: {error})"
                ) from error

    def _earlier(self) -> Ledger:
        found = read_ledger(self._ledger)
        if found is None and self._contents.family == FIT.family:
            return recognise(self.path)
        return found or {}

    def _put(self, writer: Writer, leaving: Ledger, staying: Ledger) -> Ledger:
        """Write beside the folder's files, then swap. Return the new ledger."""
        new, old = self._stage / "new", self._stage / "old"
        try:
            new.mkdir(parents=True)
            old.mkdir()
            writer(new)
            if unlisted := {path.name for path in new.iterdir()} - set(self.names):
                raise LookupError(
                    f"{sorted(unlisted)} must be listed in report/folders/contents.py"
                )
            coming = {name: entry(new / name) for name in self.names if (new / name).exists()}
            known = {n: leaving.get(n, []) + coming.get(n, []) for n in coming | leaving}
            present = [name for name in known if os.path.lexists(self.path / name)]
            ours = [n for n in present if set(entry(self.path / n)) & set(known[n])]
            if os.path.lexists(self._ledger) and read_ledger(self._ledger) is None:
                self._move([], aside=[self._ledger.name])
            # Wherever a kill falls, the ledger covers what is there, and that is of one run: all
            # the old files go before a new one comes. The most valuable goes last and comes first.
            write_ledger(self._ledger, staying | known)
            self._move(
                [(self.path / name, old / name) for name in reversed(ours)]
                + [(new / name, self.path / name) for name in coming],
                aside=[name for name in present if name not in ours],
            )
            write_ledger(self._ledger, staying | coming)
        finally:
            shutil.rmtree(self._stage, ignore_errors=True)
        return staying | coming

    def _move(self, moves: list[tuple[Path, Path]], aside: Sequence[str]) -> None:
        """Rename the files ``aside``, then make the moves: all of this, or on an error none."""
        kept = [(self.path / name, _unused(self.path / name)) for name in aside]
        with ExitStack() as undo:
            for source, target in kept + moves:
                undo.callback(_move_back, source, target)
                os.replace(source, target)
            undo.pop_all()
        for source, target in kept:
            self._tell(f"{str(source)!r} may hold work of yours, so it is kept as {target.name!r}.")

    def _clear_partial(self) -> None:
        shutil.rmtree(self._stage, ignore_errors=True)
        # Release 0.1.0 wrote each file through a scratch file of its own, as the ledger still is.
        for name in (*self._contents.usual, *self._contents.occasional, self._ledger.name):
            stem, suffix = os.path.splitext(name)
            for number in ("", "-[0-9]*") if "#" in stem else ("",):
                clear_partial(self.path, stem.replace("#", number), suffix)


def _rehearse(folder: Path) -> None:
    """Make the folders that are missing in a scratch one, to see that the system takes them."""
    nearest = next(p for p in (folder, *folder.parents) if os.path.lexists(p))
    missing = [name for name in folder.relative_to(nearest).parts if name != os.pardir]
    with tempfile.TemporaryDirectory(prefix=".", dir=nearest, ignore_cleanup_errors=True) as trial:
        for name in missing:
            Path(trial, name).mkdir(exist_ok=True)


def _move_back(source: Path, target: Path) -> None:
    if not os.path.lexists(source):
        os.replace(target, source)


def _unused(path: Path) -> Path:
    marks = ("kept" if number == 1 else f"kept-{number}" for number in count(1))
    names = (path.with_name(f"{path.stem}.{mark}{path.suffix}") for mark in marks)
    return next(name for name in names if not os.path.lexists(name))
