"""``fit.toml``: a job as a file that a person can read, edit and run again."""

import os
import tomllib
import warnings
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from bayes_tm.data.formats.several import is_path
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, user_path
from bayes_tm.inference.job.options import OPTIONS, Job, checked, refuse_booleans, unknown
from bayes_tm.model import Signal
from bayes_tm.model.coupling import Coupling
from bayes_tm.model.couplings import PolesZeros
from bayes_tm.model.plan import Plan
from bayes_tm.model.signals import SETTINGS

FORMAT = 1

_PER_SIGNAL = (*SETTINGS, "share_delay")
_KEYS = [*(key for key in OPTIONS if key not in _PER_SIGNAL), "format", "files", "folder"]
_HEADING = "# Repeat this fit with: bayes-tm fit --config fit.toml\n"
_BACKSLASHES = (
    "Between double quotes a backslash starts an escape, such as \\n. In a path write / for each, "
    'on Windows too, as in "C:/data/run.csv"; put other text in single quotes.'
)


@dataclass(frozen=True)
class _Named:
    """A path as ``config`` has it under ``key``.

    It leads ``here`` from the file's folder, and ``there`` from the one that it was written in.
    """

    config: Path
    key: str
    text: str
    here: str
    there: str

    @property
    def path(self) -> str:
        elsewhere = os.path.exists(self.there) and not os.path.exists(self.here)
        return self.there if elsewhere else self.here

    def check(self) -> None:
        """Refuse a file that is absent, and say so if it is not where a reader would look."""
        said = f"in {str(self.config)!r}, {self.key} has {self.text!r}"
        if not os.path.exists(self.path):
            places = " or ".join(map(repr, dict.fromkeys([self.here, self.there])))
            escaped = any(letter < " " for letter in self.text + self.there)
            foreign = "\\" in self.text and os.sep != "\\"
            advice = _BACKSLASHES if escaped or foreign else "Check the path."
            raise InputError(f"{said}, but there is no file {places}. {advice}")
        if self.path != self.here:
            warnings.warn(
                f"{said}, and there is no {self.here!r}. So {self.there!r} is taken, from the "
                f"folder that the settings were written in. For other data, change {self.key}.",
                stacklevel=5,
            )


@dataclass(frozen=True)
class Config:
    """The ``files`` to read, the ``options`` of a `Job`, and each signal's settings.

    ``named`` says how a file that was read spelt its paths.
    """

    files: list[str]
    options: dict[str, Any]
    tables: dict[str, dict[str, Any]]
    named: list[_Named] = field(default_factory=list)

    def check_paths(self, keys: Container[str]) -> None:
        """Check the paths under these keys. One that a flag overrides need lead nowhere."""
        for entry in self.named:
            if entry.key in keys:
                entry.check()

    @classmethod
    def settled(cls, items: Sequence[Any], job: Job, plan: Plan, seed: int) -> "Config":
        """State a job with the model that it ended on. Data in memory have no entry."""
        plain, done = (
            Job(),
            replace(job, **plan.arguments(), seed=seed, auto=False, time_limit=None),
        )
        options = {key: getattr(done, key) for key in OPTIONS if key in _KEYS}
        options["signals"] = None if plan.signals else []
        switches = ("robust", "glitches", "at_rest")
        options |= {key: getattr(plan, key) or getattr(job, key) for key in switches}
        options["psd"] = _absolute(job.psd) if is_path(job.psd) else None
        options = {k: v for k, v in options.items() if _plain(v) != _plain(getattr(plain, k))}
        files = [_absolute(item) for item in items] if all(map(is_path, items)) else []
        optional = {s.name: {"optional": True} for s in plan.signals if s.optional}
        signals = {s.name: s.stated | optional.get(s.name, {}) for s in plan.signals}
        for signal in (signal for signal in plan.signals if signal.channels):
            signals[signal.name]["channels"] = signal.channels
        return cls(files, options, signals)

    def text(self, folder: PathLike) -> str:
        """Return the file as it is to lie in ``folder``, from which its paths then start."""
        import tomli_w

        folder = user_path(folder).resolve()
        record = {"format": FORMAT, "files": [_relative(file, folder) for file in self.files]}
        record |= {"folder": folder.as_posix()} | self.options
        if "psd" in record:
            record["psd"] = _relative(self.options["psd"], folder)
        return _HEADING + tomli_w.dumps(_plain({**record, "signals": self.tables or []}))


def read_config(path: PathLike) -> Config:
    file, text = user_path(path), ""
    try:
        text = file.read_text("utf-8-sig")
        return _config(tomllib.loads(text), file)
    except OSError as error:
        raise InputError(f"cannot read {str(file)!r}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        advice = (
            'Text goes in quotes, as in target = "x"; so does an odd name, as in [signals."x:d2"].'
        )
        if _backslash_caused(error, text):
            advice = _BACKSLASHES
        raise InputError(f"{str(file)!r} is not TOML in UTF-8: {error}. {advice}") from None
    except InputError as error:
        raise InputError(f"in {str(file)!r}, {error}") from None


def _backslash_caused(error: Exception, text: str) -> bool:
    """It did if the error goes, or moves, once they are slashes."""
    try:
        tomllib.loads(text.replace("\\", "/"))
    except tomllib.TOMLDecodeError as other:
        return str(other) != str(error)
    return "\\" in text


def _config(record: dict[str, Any], file: Path) -> Config:
    if type(version := record.pop("format", FORMAT)) not in (int, float):
        raise InputError(f"format is {version!r}: give {FORMAT}, or leave it out.")
    if version != FORMAT:
        raise InputError(
            f"format is {version!r}, and this release reads {FORMAT}. Upgrade bayes_tm."
        )
    for key in record.keys() & set(_PER_SIGNAL):
        raise InputError(
            f"{key} belongs to a signal: put it under "
            f"[signals.NAME]{_SHARED * (key == 'share_delay')}."
        )
    tables = {}
    if isinstance(listed := record.get("signals"), dict):
        record["signals"] = [_signal(name, table) for name, table in listed.items()]
        tables = {signal.name: signal.stated for signal in record["signals"]}
    elif not isinstance(listed, list | str | None):
        raise InputError(f"signals is {listed!r}: give a list of names, or tables [signals.NAME].")
    folder = file.resolve().parent
    written_in = _path("folder", record.pop("folder", str(folder)))

    def locate(key: str, text: Any) -> _Named:
        here, there = (os.path.normpath(start / _path(key, text)) for start in (folder, written_in))
        return _Named(file, key, text, here, there)

    files = record.pop("files", [])
    named = [locate("files", text) for text in (files if isinstance(files, list) else [files])]
    files = [entry.path for entry in named]
    if "psd" in record:
        named.append(locate("psd", record["psd"]))
        record["psd"] = named[-1].path
    options = checked(record, _KEYS)
    if "exclude" in options:
        spans = options["exclude"]
        options["exclude"] = [[str(m) if isinstance(m, date) else m for m in s] for s in spans]
    return Config(files, options, tables, named)


def _path(key: str, text: Any) -> Path:
    if not isinstance(text, str):
        raise InputError(f"{key} has {text!r}: give a path, in quotes.")
    return user_path(text)


_SHARED = ', as delay = "OTHER"'


def _signal(name: str, table: Any) -> Signal:
    if not isinstance(table, dict):
        raise InputError(f"signals.{name} is {table!r}: give a table, [signals.{name}].")
    values: dict[str, Any] = {}
    for key, value in table.items():
        if key not in (*SETTINGS, "optional", "channels"):
            top = f" Put {key} above the first [signals.NAME]." * (key in _KEYS)
            raise InputError(f"{unknown(key, SETTINGS, f'signals.{name}.')}{top}")
        own_kind = key == "coupling" and isinstance(value, dict) and "kind" in value
        if key != "optional" and not own_kind:
            refuse_booleans(f"signals.{name}.{key}", value)
        elif key == "optional" and not isinstance(value, bool):
            raise InputError(f"signals.{name}.optional is {value!r}: give true or false.")
        try:
            if key != "channels":
                value = Coupling.from_record(value) if own_kind else _objects(value)
            if key == "coupling" and isinstance(value, list):
                value = PolesZeros(*value)
            values[key] = value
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
    if isinstance(value, Coupling):
        return _plain(value.to_record())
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
