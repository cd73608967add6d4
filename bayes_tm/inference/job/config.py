"""``fit.toml``: a job as a file that a person can read, edit and run again."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from bayes_tm.data.formats.several import is_path
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, user_path
from bayes_tm.inference.job.options import OPTIONS, Job, checked, unknown
from bayes_tm.model import Signal
from bayes_tm.model.couplings import PolesZeros
from bayes_tm.model.plan import Plan
from bayes_tm.model.signals import SETTINGS

FORMAT = 1

_PER_SIGNAL = (*SETTINGS, "share_delay")
_KEYS = [*(key for key in OPTIONS if key not in _PER_SIGNAL), "format", "files", "folder"]
_HEADING = "# Repeat this fit with: bayes-tm fit --config fit.toml\n"


@dataclass(frozen=True)
class Config:
    """The ``files`` to read, the ``options`` of a `Job`, and each signal's settings."""

    files: list[str]
    options: dict[str, Any]
    tables: dict[str, dict[str, Any]]

    @classmethod
    def settled(cls, items: Sequence[Any], job: Job, plan: Plan, seed: int) -> "Config":
        """State a job with the model that it ended on. Data in memory have no entry."""
        plain, done = Job(), replace(job, **plan.arguments(), seed=seed, auto=False)
        options = {key: getattr(done, key) for key in OPTIONS if key in _KEYS}
        options |= {"signals": None if plan.signals else [], "robust": plan.robust or job.robust}
        options["psd"] = _absolute(job.psd) if is_path(job.psd) else None
        options = {k: v for k, v in options.items() if _plain(v) != _plain(getattr(plain, k))}
        files = [_absolute(item) for item in items] if all(map(is_path, items)) else []
        optional = {s.name: {"optional": True} for s in plan.signals if s.optional}
        return cls(
            files, options, {s.name: s.stated | optional.get(s.name, {}) for s in plan.signals}
        )

    def text(self, folder: PathLike) -> str:
        """Return the file as it is to lie in ``folder``, from which its paths then start."""
        import tomli_w

        folder = user_path(folder).resolve()
        record = {"format": FORMAT, "files": [_relative(file, folder) for file in self.files]}
        record |= {"folder": str(folder)} | self.options
        if "psd" in record:
            record["psd"] = _relative(self.options["psd"], folder)
        return _HEADING + tomli_w.dumps(_plain({**record, "signals": self.tables or []}))


def read_config(path: PathLike) -> Config:
    file = user_path(path)
    try:
        return _config(tomllib.loads(file.read_text("utf-8-sig")), file.resolve().parent)
    except OSError as error:
        raise InputError(f"cannot read {str(file)!r}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{str(file)!r} is not TOML in UTF-8: {error}. Text goes in quotes, as in "
            'target = "x"; so does an odd name, as in [signals."x:d2"].'
        ) from None
    except InputError as error:
        raise InputError(f"in {str(file)!r}, {error}") from None


def _config(record: dict[str, Any], folder: Path) -> Config:
    if (version := record.pop("format", FORMAT)) != FORMAT:
        raise InputError(
            f"format is {version!r}, and this release reads {FORMAT}. Upgrade bayes_tm."
        )
    for key in record.keys() & set(_PER_SIGNAL):
        raise InputError(
            f"{key} belongs to a signal: put it under "
            f"[signals.NAME]{_SHARED * (key == 'share_delay')}."
        )
    options = checked(record, _KEYS)
    files, written_in = options.pop("files", []), Path(str(options.pop("folder", folder)))
    files = [files] if isinstance(files, str) else files

    def found(name: Any, key: str) -> str:
        """A path starts from the file's folder, or else from the one that it was written in."""
        if not isinstance(name, str):
            raise InputError(f"{key} has {name!r}: give a path, in quotes.")
        here, there = (os.path.normpath(start / user_path(name)) for start in (folder, written_in))
        return there if os.path.exists(there) and not os.path.exists(here) else here

    if "psd" in options:
        options["psd"] = found(options["psd"], "psd")
    if "exclude" in options:
        spans = options["exclude"]
        options["exclude"] = [[str(m) if isinstance(m, date) else m for m in s] for s in spans]
    listed, tables = options.get("signals"), {}
    if isinstance(listed, dict):
        signals = [_signal(name, table) for name, table in listed.items()]
        options["signals"], tables = signals, {signal.name: signal.stated for signal in signals}
    elif not isinstance(listed, list | str | None):
        raise InputError(f"signals is {listed!r}: give a list of names, or tables [signals.NAME].")
    files = files if isinstance(files, list) else [files]
    return Config([found(name, "files") for name in files], options, tables)


_SHARED = ', as delay = "OTHER"'


def _signal(name: str, table: Any) -> Signal:
    if not isinstance(table, dict):
        raise InputError(f"signals.{name} is {table!r}: give a table, [signals.{name}].")
    values: dict[str, Any] = {}
    for key, value in table.items():
        if key not in (*SETTINGS, "optional"):
            top = f" Put {key} above the first [signals.NAME]." * (key in _KEYS)
            raise InputError(f"{unknown(key, SETTINGS, f'signals.{name}.')}{top}")
        try:
            value = _objects(value)
            values[key] = (
                PolesZeros(*value) if key == "coupling" and isinstance(value, list) else value
            )
            Signal(name, **values)
        except InputError as error:
            raise InputError(f"at signals.{name}.{key}, {error}") from None
    return Signal(name, **values)


def _objects(value: Any) -> Any:
    """Undo `_plain` for priors. An empty table stands for the default one."""
    if isinstance(value, list):
        return [_objects(item) for item in value]
    if not isinstance(value, dict):
        return value
    if not value:
        return None
    import scipy.stats

    rest = {key: item for key, item in value.items() if key not in ("distribution", "args")}
    family = getattr(scipy.stats, str(value.get("distribution")), None)
    try:
        if isinstance(family, scipy.stats.rv_continuous):
            frozen = family(*value.get("args", ()), **rest)
            frozen.ppf(0.5)  # SciPy notices a number in quotes only when it computes with it.
            return frozen
    except TypeError:
        pass
    raise InputError(
        f"{value!r} is no distribution of scipy.stats. Give one as in "
        '{distribution = "norm", loc = 2, scale = 0.1}.'
    )


def _plain(value: Any) -> Any:
    """Return a value in the types that TOML has."""
    if isinstance(value, PolesZeros):
        return [[factor.name, *_plain(factor.given)] for factor in value.factors]
    if hasattr(value, "dist"):
        return {"distribution": value.dist.name, "args": _plain(value.args), **_plain(value.kwds)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [{} if item is None else _plain(item) for item in value]
    if isinstance(value, np.number | np.bool_):
        return value.item()
    return value if isinstance(value, str | int | float | None) else str(value)


def _absolute(path: PathLike) -> str:
    return str(user_path(path).absolute().parent.resolve() / Path(path).name)


def _relative(file: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # It is on another drive.
        return file
