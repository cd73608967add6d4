"""The operators of a fit of several targets."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bayes_tm.arrays import Span
from bayes_tm.data import Recording, as_recording
from bayes_tm.engine.model import Model
from bayes_tm.inference.checks.targets import mended_apart
from bayes_tm.inference.measurement import Measurement
from bayes_tm.inference.operator import Operator
from bayes_tm.inference.results.several import Results
from bayes_tm.inference.results.subtraction import side_by_side
from bayes_tm.model.channels import with_aliases
from bayes_tm.noise.matrix import NoiseMatrix, noise_matrices


class JointMeasurement(dict[str, Measurement]):
    """A `Measurement` for each target, by its name."""

    def noise_matrix(self) -> NoiseMatrix:
        """Return the cleaned series' cross-spectra, at the calibration's best fit."""
        return noise_matrices(self._models, [model.settled.point for model in self._models])[0]

    @property
    def _models(self) -> list[Model]:
        return [one._findings.fit.model for one in self.values()]


class Operators:
    """What `Operator` gives for `Results`: it cleans and measures every target."""

    def __init__(self, calibration: Results, robust: bool | None = None) -> None:
        self.calibration = calibration
        self.each: Mapping[str, Operator] = {k: Operator(v, robust) for k, v in calibration.items()}

    def __call__(self, data: Recording | Any) -> Recording:
        """Return the calibrated series, with a channel for each target.

        Parameters
        ----------
        data : Recording
            Or anything that `as_recording` takes. It needs the channels of the calibration, in the
            same units.

        Returns
        -------
        Recording
        """
        series = [own(self._named(name, data)) for name, own in self.each.items()]
        return side_by_side(series)

    def measure(
        self,
        data: Recording | Any,
        band: Span | None = None,
        notches: Iterable[Span] | None = None,
        glitches: bool = False,
        trend: int = 0,
        tones: Sequence[float] = (),
    ) -> JointMeasurement:
        """Return `Operator.measure` of each target.

        Parameters
        ----------
        data : Recording
            Or anything that `as_recording` takes. It needs the channels of the calibration, in the
            same units.
        band : (float, float), optional
            In Hz. By default, the calibration's, as far as the rate allows.
        notches : list of (float, float), optional
            Spans to leave out, in Hz. By default, the calibration's.
        glitches, trend, tones : optional
            As for `Model`, and fitted to this recording. By default there are none.

        Returns
        -------
        JointMeasurement
        """
        asked = band, None if notches is None else list(notches), glitches, trend, tones
        each = self.each.items()
        found = JointMeasurement({k: own.measure(self._named(k, data), *asked) for k, own in each})
        if any(own.robust for own in self.each.values()):
            doubts = mended_apart(found._models, [found.noise_matrix()])
            for one in found.values():
                one.warnings.extend(doubts)
        return found

    def _named(self, target: str, data: Recording | Any) -> Recording:
        channels = self.calibration.channels.items()
        return with_aliases(as_recording(data), {k: v[target] for k, v in channels if target in v})

    def __repr__(self) -> str:
        return f"Operators({list(self.each)})"
