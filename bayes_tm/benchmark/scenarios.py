"""Kinds of noise and of data that are hard on a fit, for checking its error bars."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_tm.arrays import Floats
from bayes_tm.data import Recording
from bayes_tm.inference import Result
from bayes_tm.instruments.generic import PowerLaw, Simulation, simulate


@dataclass(frozen=True)
class Scenario:
    """Two signals at 1 Hz, with delays of up to ``delay`` samples and one kind of trouble."""

    noise: PowerLaw = PowerLaw()
    signals: PowerLaw = PowerLaw()
    amplitude: float = 1.0
    delay: float | None = None
    line: float = 0.0
    gaps: int = 0

    def __call__(self, rng: np.random.Generator, samples: int) -> Simulation:
        amplitudes = self.amplitude * np.array([1.0, -0.6])
        delays = rng.uniform(-3, 3, 2)
        if self.delay is not None:
            delays[0] = self.delay
        made = simulate(rng, amplitudes, delays, samples, noise=self.noise, signals=self.signals)
        channels = {name: made.recording[name].copy() for name in made.recording.names}
        phase = 2 * np.pi * (LINE_FREQUENCY * np.arange(samples) + rng.random())
        channels[made.target] += self.line * np.sin(phase)
        places = np.linspace(0, samples, self.gaps + 2)[1:-1] * rng.uniform(0.9, 1.1, self.gaps)
        for start in places.astype(int):
            channel = channels[str(rng.choice(list(channels)))]
            channel[start : start + rng.integers(1, 200)] = np.nan
        return replace(made, recording=Recording(channels, 1.0))


LINE_FREQUENCY = 0.1234
_LINE_SPAN = (0.99 * LINE_FREQUENCY, 1.01 * LINE_FREQUENCY)
"""The taper spreads the line this far, so a band that reaches in does not measure the noise."""

SCENARIOS = {
    "white": Scenario(),
    "falling": Scenario(noise=PowerLaw(slope=-6, pivot=0.2)),
    "rising": Scenario(noise=PowerLaw(slope=4, pivot=0.02)),
    "line": Scenario(line=300.0),
    "loud": Scenario(amplitude=1e6, delay=5.0),
    "gaps": Scenario(noise=PowerLaw(slope=-2, pivot=0.02, floor=1.0), gaps=4),
    "slow": Scenario(
        noise=PowerLaw(slope=-2, pivot=0.002, floor=1.0), signals=PowerLaw(slope=-4, pivot=0.02)
    ),
}


def judge(made: Simulation, result: Result) -> tuple[Floats, float]:
    """Return (estimate - truth) / error, as a row of amplitudes and a row of delays, and the
    measured PSD over the true one, averaged over the bands that are clear of the line."""
    pulls = [
        [(drawn[name].mean() - true[kind]) / drawn[name].std() for name, true in made.truth.items()]
        for kind, drawn in (("amplitude", result.amplitudes), ("delay", result.delays))
    ]
    noise = result.noise()
    clear = (noise.high < _LINE_SPAN[0]) | (noise.low > _LINE_SPAN[1])
    return np.array(pulls), float(np.mean((noise.psd / made.psd(noise.frequency))[clear]))
