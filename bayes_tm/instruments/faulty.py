"""Simulated recordings with what loggers do to them, and sound ones that look as if they had."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_tm.arrays import Floats, Spectrum
from bayes_tm.data import Recording
from bayes_tm.dsp.fir import delay
from bayes_tm.errors import InputError
from bayes_tm.instruments.generic import PowerLaw, Simulation, log_uniform, simulate

Rng = np.random.Generator


def varied(rng: Rng, kind: str = "sound", samples: int | None = None) -> Simulation:
    """Draw a length, spectra, scales and up to three signals, and then apply one of the `KINDS`.

    A fault in a signal is in ``s1``. ``psd`` is that of the noise where it is quiet.
    """
    if kind not in KINDS:
        raise InputError(f"the kind is {kind!r}: choose from {', '.join(KINDS)}.")
    count, samples = int(rng.integers(1, 4)), samples or int(log_uniform(rng, 4000, 30_000))
    period = int(rng.integers(2, 9)) if kind in ("held", "interpolated", "sparse") else 1
    corners = [log_uniform(rng, 0.01, 0.1) * int(rng.integers(2)) for _ in range(2)]
    shape = _Knee(corners[0], 0.41 / period if period > 1 else 0.5)
    if kind == "wrapped":
        shape, corners[1] = _Knee(0.003), 0.0
    noise = PowerLaw(
        2 * log_uniform(rng, 0.03, 1) ** 2, -2 * bool(corners[1]), corners[1] or 1, 1.0
    )
    if kind == "wrapped":
        noise = PowerLaw(2 * log_uniform(rng, 0.003, 0.03) ** 2)
    gains = rng.uniform(0.5, 2, count) * rng.choice([-1, 1], count)
    correlation = float(rng.choice([0.0, 0.5, 0.9]))
    run = simulate(rng, gains, rng.uniform(-3, 3, count), samples, 1.0, noise, shape, correlation)
    data = _Data(rng, {n: np.array(run.recording[n]) for n in run.recording.names}, run, period)
    KINDS[kind](data)
    scales = {name: 10.0 ** rng.integers(-21, 10) for name in data.channels}
    truth = {
        name: true | {"amplitude": true["amplitude"] * scales["x"] / scales[name]}
        for name, true in run.truth.items()
    }
    recording = Recording({name: v * scales[name] for name, v in data.channels.items()}, 1.0)
    psd: Spectrum = replace(noise, level=noise.level * scales["x"] ** 2)
    return Simulation(recording, "x", truth, run.noise * scales["x"], psd)


@dataclass(frozen=True)
class _Knee:
    """A PSD of unit variance, which falls as f^-2 above any ``corner``, and ends at ``top``."""

    corner: float
    top: float = 0.5

    def __call__(self, frequencies: Floats) -> Floats:
        shape = 1 / (1 + (frequencies / self.corner) ** 2) if self.corner else 1 + 0 * frequencies
        shape *= frequencies <= self.top
        return 2 * shape / shape.mean()


@dataclass(frozen=True)
class _Data:
    rng: Rng
    channels: dict[str, Floats]
    run: Simulation
    period: int

    def __len__(self) -> int:
        return len(self.run.noise)

    def places(self, most: int) -> Floats:
        """Return up to so many samples, none of them under the taper."""
        count = int(log_uniform(self.rng, 1, most + 1))
        return self.rng.integers(len(self) // 10, len(self) * 8 // 10, count)

    def spans(self, most: int, shortest: float, longest: float) -> list[slice]:
        lengths = (int(log_uniform(self.rng, shortest, longest)) for _ in range(most))
        return [slice(p, p + n) for p, n in zip(self.places(most), lengths, strict=False)]

    def size(self, name: str, low: float, high: float) -> float:
        return float(self.channels[name].std() * log_uniform(self.rng, low, high))

    def drive(self, series: Floats) -> None:
        """Put another series in the place of ``s1``, and have the target follow it."""
        true, others = self.run.truth["s1"], list(self.run.truth.items())[1:]
        terms = [(true, series), *((other, self.channels[name]) for name, other in others)]
        self.channels["s1"] = series
        self.channels["x"] = self.run.noise + sum(
            each["amplitude"] * delay(values, each["delay"]) for each, values in terms
        )


def _spikes(data: _Data, name: str) -> None:
    places = data.places(30)
    data.channels[name][places] += data.size(name, 30, 1e4) * data.rng.choice([-1, 1], len(places))


def _fill(data: _Data, name: str) -> None:
    for span in data.spans(5, 2, 100):
        data.channels[name][span] = 99999.0


def _steps(data: _Data, name: str) -> None:
    size = data.size(name, 20, 1e3)
    for place in data.places(3):
        data.channels[name][place:] += size * data.rng.uniform(0.5, 2) * data.rng.choice([-1, 1])


def _bursts(data: _Data, name: str) -> None:
    size = data.size(name, 10, 300)
    for span in data.spans(3, 20, len(data) / 60):
        data.channels[name][span] += size * data.rng.standard_normal(span.stop - span.start)


def _dropouts(data: _Data, *names: str) -> None:
    way = data.rng.integers(3)
    for span in data.spans(3, 20, len(data) / 8):
        for values in (data.channels[name] for name in names):
            ends = values[span.start - 1], values[span.stop]
            line = np.linspace(*ends, span.stop - span.start + 2)[1:-1]
            values[span] = (0.0, ends[0], line)[way]


def _clipped(data: _Data, name: str) -> None:
    share = log_uniform(data.rng, 0.005, 0.08)
    rails = np.quantile(data.channels[name], [share * data.rng.integers(2), 1 - share])
    data.channels[name] = data.channels[name].clip(*rails)


def _coarse(data: _Data) -> None:
    values = data.channels["s1"]
    # Steps of about half the signal's change between samples, and at most thrice the noise's.
    noise = np.diff(data.run.noise).std() / abs(data.run.truth["s1"]["amplitude"])
    step = min(np.diff(values).std() * data.rng.uniform(0.3, 0.7), 3 * noise)
    data.channels["s1"] = np.round(values / step) * step


def _wrapped(data: _Data) -> None:
    period = np.diff(data.channels["x"]).std() * data.rng.uniform(12, 20)
    turns = np.array([1, 2 * np.pi, 360])
    rounded = (turns * 10 ** np.ceil(np.log10(period / turns))).min()
    data.channels["x"] %= rounded if data.rng.random() < 0.8 else period


def _missing(data: _Data, low: float, high: float) -> None:
    names = [["x"], ["s1"], list(data.channels)][data.rng.integers(3)]
    lost = data.rng.random(len(data)) < log_uniform(data.rng, low, high)
    for name in names:
        data.channels[name][lost] = np.nan


def _heavy_tails(data: _Data) -> None:
    wild = data.rng.random(len(data)) < log_uniform(data.rng, 0.002, 0.02)
    sizes = 8 + np.abs(20 * data.rng.standard_t(1.5, len(data)))
    data.channels["x"] += wild * sizes * data.rng.choice([-1, 1], len(data)) * data.run.noise.std()


def _loud(data: _Data) -> None:
    phase = np.arange(len(data)) / len(data) * data.rng.uniform(1, 6) + data.rng.random()
    loud = phase % 1 < data.rng.uniform(0.2, 0.5)
    extra = data.rng.standard_normal(len(data)) * np.diff(data.run.noise).std()
    data.channels["x"] += loud * extra * log_uniform(data.rng, 2, 30)


def _slow(data: _Data, way: str) -> None:
    values, rows = data.channels["s1"], np.arange(len(data))
    ticks = rows[data.rng.integers(data.period) :: data.period]
    data.channels["s1"] = {
        "held": values[ticks[np.maximum(np.searchsorted(ticks, rows, "right") - 1, 0)]],
        "interpolated": np.interp(rows, ticks, values[ticks]),
        "sparse": np.where(np.isin(rows, ticks), values, np.nan),
    }[way]


def _wave(data: _Data, square: bool) -> None:
    phase = (
        2 * np.pi * (log_uniform(data.rng, 0.003, 0.2) * np.arange(len(data)) + data.rng.random())
    )
    wave = np.sign(np.sin(phase)) if square else np.sin(phase)
    data.drive(wave + data.channels["s1"] * 1e-3 * data.rng.integers(2) * square)


def _command(data: _Data) -> None:
    on = np.zeros(len(data))
    for span in data.spans(4, len(data) / 30, len(data) / 3):
        on[span] = 1.0
    sine = np.sin(2 * np.pi * log_uniform(data.rng, 0.01, 0.2) * np.arange(len(data)))
    data.drive(on * (sine, data.channels["s1"], 1.0)[data.rng.integers(3)])


def _counts(data: _Data) -> None:
    mean, count = log_uniform(data.rng, 0.1, 20), len(data)
    ways = data.rng.poisson(mean, count), data.rng.integers(0, int(mean) + 2, count)
    data.drive(ways[data.rng.integers(2)] * 1.0)


def _event(data: _Data) -> None:
    time = np.arange(len(data)) - data.places(1)[0]
    envelope = np.exp(-np.abs(time) / log_uniform(data.rng, 3, 100)) * (time >= 0)
    shake = data.size("s1", 10, 1e3) * envelope * data.rng.standard_normal(len(data))
    data.drive(data.channels["s1"] + shake)


FAULTY: dict[str, Callable[[_Data], None]] = {
    "spikes in a signal": lambda data: _spikes(data, "s1"),
    "spikes in the target": lambda data: _spikes(data, "x"),
    "fill in a signal": lambda data: _fill(data, "s1"),
    "fill in the target": lambda data: _fill(data, "x"),
    "steps in a signal": lambda data: _steps(data, "s1"),
    "steps in the target": lambda data: _steps(data, "x"),
    "bursts in a signal": lambda data: _bursts(data, "s1"),
    "bursts in the target": lambda data: _bursts(data, "x"),
    "dropouts in a signal": lambda data: _dropouts(data, "s1"),
    "dropouts in the target": lambda data: _dropouts(data, "x"),
    "dropouts in both": lambda data: _dropouts(data, "x", "s1"),
    "clipped signal": lambda data: _clipped(data, "s1"),
    "clipped target": lambda data: _clipped(data, "x"),
    "coarse signal": _coarse,
    "wrapped": _wrapped,
    "1 % missing": lambda data: _missing(data, 0.01, 0.01),
    "10 % missing": lambda data: _missing(data, 0.1, 0.1),
    "heavy tails": _heavy_tails,
    "loud spans": _loud,
    "held": lambda data: _slow(data, "held"),
    "interpolated": lambda data: _slow(data, "interpolated"),
    "sparse": lambda data: _slow(data, "sparse"),
}
SOUND: dict[str, Callable[[_Data], None]] = {
    "sound": lambda data: None,
    "sine": lambda data: _wave(data, square=False),
    "square wave": lambda data: _wave(data, square=True),
    "resting command": _command,
    "counts": _counts,
    "followed event": _event,
}
KINDS = FAULTY | SOUND
