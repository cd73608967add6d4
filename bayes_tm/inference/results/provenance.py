"""What a result was made from, and with which settings. Two equal runs have the same."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from bayes_tm.data import Recording
from bayes_tm.data.source import Source, distinct
from bayes_tm.errors import Remedy, Trial
from bayes_tm.files import PathLike, user_path
from bayes_tm.inference.results.description import Description
from bayes_tm.inference.sampling.run import Settings
from bayes_tm.likelihoods import Likelihood
from bayes_tm.model.coupling import Coupling
from bayes_tm.version import __version__

_FITTED = ("target", "signals", "references", "band", "notches", "statistic", "sampler", "seed")


@dataclass(frozen=True)
class Provenance:
    """The ``release`` that made a fit, its input files, and the settings beyond its `Description`.

    ``recordings`` has the `extent` of each.
    """

    release: str
    sources: tuple[Source, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    recordings: list[dict[str, Any]] = field(default_factory=list)
    remedies: tuple[Remedy, ...] = ()
    trials: tuple[Trial, ...] = ()

    @classmethod
    def of_fit(cls, like: Likelihood, settings: Settings) -> Self:
        model = like.model
        sources = [source for recording in model.recordings for source in recording.sources]
        sources += like.known.sources if like.known else []
        own: dict[str, Any] = {"max_delay": model.max_delay, "robust": model.robust}
        own |= {"loop": model.loop} if model.loop else {}
        own |= {key: value for key, value in vars(model.extras).items() if value}
        own |= {"drifts": [signal.drift for signal in model.signals]} | asdict(settings)
        return cls(__version__, distinct(sources), own, [*map(extent, model.recordings)])

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        sources = tuple(Source(**entry) for entry in record["sources"])
        remedies = tuple(Remedy(**entry) for entry in record.get("remedies", ()))
        trials = tuple(Trial(**entry) for entry in record.get("trials", ()))
        own = record["settings"], record["recordings"], remedies, trials
        return cls(record["release"], sources, *own)

    def to_record(self) -> dict[str, Any]:
        return asdict(replace(self, sources=())) | {"sources": [s.to_dict() for s in self.inputs]}

    @cached_property
    def inputs(self) -> list[Source]:
        """The sources, each with its digest."""
        return [source.hashed() for source in self.sources]

    def with_inputs(self, paths: Iterable[PathLike]) -> Self:
        """Return a copy that also lists these files, such as a table of the PSD."""
        known = {source.path for source in self.sources}
        new = [Source.of(path) for path in paths if user_path(path).absolute() not in known]
        return replace(self, sources=distinct([*self.sources, *new]))

    def to_dict(self, about: Description, **settings: Any) -> dict[str, Any]:
        """Return the JSON's ``provenance``, with any further ``settings``."""
        fitted = {key: getattr(about, key) for key in _FITTED}
        fitted["couplings"] = [Coupling.from_record(entry).name for entry in about.couplings]
        fitted |= {"amplitudes": about.amplitudes, "delays": about.delays}
        fitted["priors"] = dict(zip(about.parameters, about.priors, strict=True))
        record = {
            "release": self.release,
            "inputs": [source.to_dict() for source in self.inputs],
            "settings": fitted | self.settings | settings,
            "recordings": self.recordings,
            "channels_sha256": about.digest,
        }
        # A fresh result then says what a loaded one does, with lists for tuples.
        return dict(json.loads(json.dumps(record)))


def extent(recording: Recording) -> dict[str, Any]:
    """Return a recording's rate, length and start as it was fitted, and the names of its files."""
    files = [source.name for source in recording.sources]
    return {"files": files, "fs": recording.fs, "samples": len(recording), "start": recording.start}
