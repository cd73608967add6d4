"""Simulated problems that mix the features of a fit, at random lengths, spectra and scales."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from bayes_tm.arrays import Complexes, Floats
from bayes_tm.data import Recording
from bayes_tm.errors import InputError
from bayes_tm.instruments.generic import log_uniform

Rng = np.random.Generator
Response = Callable[[Floats], Complexes]

FEATURES = (
    *("smooth", "shape", "amplitude drift", "delay drift", "product"),
    *("references", "faults", "gaps", "recordings"),
)

_SHARE = 0.4
"""Each feature is in this share of the problems, and so each pair in a sixth."""

_OVERSAMPLING = 8
"""A quintic spline through samples this much finer is good to 1e-7."""


@dataclass(frozen=True)
class Problem:
    """``recordings`` of a target ``x``, and the truth about them.

    ``signals`` has the arguments of each true `Signal`, and ``options`` those of the `Model`.
    ``responses`` has each signal's mean ``H(f)``. ``drifts`` has, for each recording, the gain and
    the delay of ``s1`` against its mean ones. ``residuals`` are what the true couplings leave of
    the sound samples.
    """

    recordings: list[Recording]
    features: frozenset[str]
    signals: list[dict[str, Any]]
    options: dict[str, Any]
    responses: dict[str, Response]
    drifts: list[dict[str, Floats]]
    residuals: list[Recording]


def mixed_problem(rng: Rng, features: Collection[str] | None = None) -> Problem:
    """Draw a problem with these `FEATURES`, or with a random choice of them.

    ``s1`` is the signal that drifts, is noisy beside its reference ``r``, and has a product with
    the slow channel ``slow``. It has the filter; of two filters, ``s2`` has the shape.
    """
    features = [f for f in FEATURES if rng.random() < _SHARE] if features is None else features
    if unknown := set(features) - set(FEATURES):
        raise InputError(f"there is no feature {unknown.pop()!r}: choose from {FEATURES}.")
    kinds = ["smooth"] * ("smooth" in features)
    kinds += [str(rng.choice(["lowpass", "highpass", "resonance"]))] * ("shape" in features)
    kinds += ["gain"] * int(rng.integers(not kinds, 3 - len(kinds) // 2))
    couplings = {f"s{number}": kind for number, kind in enumerate(kinds, start=1)}
    couplings |= {"s1*slow": "gain"} if "product" in features else {}
    responses = {name: _response(rng, kind) for name, kind in couplings.items()}
    count = int(rng.integers(2, 4)) if "recordings" in features else 1
    lengths = [int(log_uniform(rng, 6000, 24_000) / count**0.5) for _ in range(count)]
    drifts = _drifts(rng, lengths, features)
    setting = _Setting(rng, responses, "references" in features)
    runs = [setting.run(drift) for drift in drifts]
    for channels, _ in runs:
        for spoil in [_faults] * ("faults" in features) + [_gaps] * ("gaps" in features):
            spoil(rng, channels)

    fs, scales = log_uniform(rng, 0.01, 1000), {n: 10.0 ** rng.integers(-18, 9) for n in runs[0][0]}
    moves = [key for key in ("amplitude", "delay") if f"{key} drift" in features]
    signals = [{"name": name, "coupling": kind} for name, kind in couplings.items()]
    signals[0] |= {"drift": moves[0] if len(moves) == 1 else "both"} if moves else {}
    references = [name.replace("s1", "r") for name in couplings] * ("references" in features)

    def in_units(name: str) -> Response:
        scale = scales["x"] / np.prod([scales[part] for part in name.split("*")])
        return lambda f: scale * responses[name](np.asarray(f) / fs)

    return Problem(
        [Recording({n: v * scales[n] for n, v in channels.items()}, fs) for channels, _ in runs],
        frozenset(features),
        signals,
        {"references": references, "robust": bool({"faults", "gaps"} & set(features))},
        {name: in_units(name) for name in couplings},
        [drift | {"delay": drift["delay"] / fs} for drift in drifts],
        [Recording({"x": residual * scales["x"]}, fs) for _, residual in runs],
    )


def _response(rng: Rng, kind: str) -> Response:
    """Return a transfer function of the frequency in cycles per sample."""
    gain, delay = rng.uniform(0.5, 2) * rng.choice([-1, 1]), rng.uniform(-3, 3)
    corner, q, echo = log_uniform(rng, 0.02, 0.15), log_uniform(rng, 2, 15), rng.uniform(3, 20)
    shape: Response = {
        "gain": lambda f: 1.0,
        "lowpass": lambda f: 1 / (1 + 1j * f / corner),
        "highpass": lambda f: 1 - 1 / (1 + 1j * f / corner),
        "resonance": lambda f: 1 / (1 + 1j * f / corner / q - (f / corner) ** 2),
        "smooth": lambda f: (1 + 0.4 * np.exp(-2j * np.pi * f * echo)) / (1 + 0.5j * f / corner),
    }[kind]
    return lambda f: gain * shape(f) * np.exp(-2j * np.pi * f * delay)


def _drifts(rng: Rng, lengths: list[int], features: Collection[str]) -> list[dict[str, Floats]]:
    """Return each recording's gain and delay, in samples, with means of one and zero over all."""
    found: list[dict[str, Floats]] = [{} for _ in lengths]
    for key, mean, size in (
        ("amplitude", 1, rng.uniform(0.05, 0.2)),
        ("delay", 0, rng.uniform(0.1, 0.5)),
    ):
        curves = []
        for time in (np.linspace(0, 1, length) for length in lengths):
            waves = np.sin(2 * np.pi * (rng.uniform(0.3, 3, (3, 1)) * time + rng.random((3, 1))))
            curves.append(size * (f"{key} drift" in features) * rng.uniform(0.2, 0.7, 3) @ waves)
        for own, curve in zip(found, curves, strict=True):
            own[key] = mean + curve - np.concatenate(curves).mean()
    return found


class _Setting:
    """The spectra that all the recordings of a problem share. Each has a noise level of its own."""

    def __init__(self, rng: Rng, responses: dict[str, Response], noisy: bool) -> None:
        self.rng, self.responses, self.noisy = rng, responses, noisy
        self.corners = [
            log_uniform(rng, 0.03, 3),
            log_uniform(rng, 1e-3, 0.05),
            log_uniform(rng, 5e-4, 0.01),
        ]
        self.correlation, self.level = float(rng.choice([0, 0.5, 0.8])), log_uniform(rng, 0.03, 0.5)

    def run(self, drift: dict[str, Floats]) -> tuple[dict[str, Floats], Floats]:
        """Return the channels, and the true residual. All are cut from longer, periodic series."""
        rng, length, (roll_off, knee, slow) = self.rng, len(drift["delay"]), self.corners
        size = 2 * scipy.fft.next_fast_len(length, real=True)
        f, kept = np.fft.rfftfreq(size), slice(length // 2, length // 2 + length)

        def drawn(asd: Floats) -> Floats:
            series = scipy.fft.irfft(scipy.fft.rfft(rng.standard_normal(size)) * asd, size)
            return series / series.std()

        def terms(channels: dict[str, Floats]) -> Floats:
            total = np.zeros(length)
            for name, response in self.responses.items():
                series = np.prod([channels[part] for part in name.split("*")], axis=0)
                spectrum = scipy.fft.rfft(series) * response(f)
                total += (
                    _drifted(spectrum, kept, drift)
                    if name == "s1"
                    else scipy.fft.irfft(spectrum, size)[kept]
                )
            return total

        asd = (f < 0.44) / np.hypot(1, f / roll_off)
        common, names = (
            self.correlation**0.5 * drawn(asd),
            [n for n in self.responses if "*" not in n],
        )
        sources = {name: common + (1 - self.correlation) ** 0.5 * drawn(asd) for name in names}
        sources |= (
            {"slow": drawn(np.exp(-((f / slow) ** 2)))} if "s1*slow" in self.responses else {}
        )
        white = drawn(np.ones(len(f)))
        noise = scipy.fft.irfft(
            scipy.fft.rfft(white) * np.hypot(1, knee / np.maximum(f, f[1])), size
        )
        noise = self.level * rng.uniform(0.7, 1.4) * noise[kept]
        seen = dict(sources)
        for name in ("r", "s1") * self.noisy:
            seen[name] = sources["s1"] + 0.2 * drawn(asd)
        target = terms(sources) + noise
        return {"x": target} | {n: v[kept].copy() for n, v in seen.items()}, target - terms(seen)


def _drifted(spectrum: Complexes, kept: slice, drift: dict[str, Floats]) -> Floats:
    from scipy.interpolate import make_interp_spline

    fine = _OVERSAMPLING * scipy.fft.irfft(spectrum, _OVERSAMPLING * 2 * (len(spectrum) - 1))
    if not drift["delay"].any():
        return drift["amplitude"] * fine[::_OVERSAMPLING][kept]
    between = make_interp_spline(np.arange(len(fine)) / _OVERSAMPLING, fine, 5)
    return drift["amplitude"] * between(np.arange(kept.start, kept.stop) - drift["delay"])


def _faults(rng: Rng, channels: dict[str, Floats]) -> None:
    """Give two channels, of any role, each spikes, fill values, a step or a dropout."""
    for name in rng.choice(list(channels), 2, replace=False):
        values, fault = channels[name], rng.choice(["spikes", "fill", "step", "dropout"])
        places = rng.integers(len(values) // 10, len(values) * 8 // 10, rng.integers(1, 5))
        if fault == "spikes":
            values[places] += (
                values.std() * log_uniform(rng, 30, 3000) * rng.choice([-1, 1], len(places))
            )
        elif fault == "fill":
            values[np.add.outer(places, np.arange(rng.integers(1, 6)))] = 99999.0
        elif fault == "step":
            # A step within the long gap of `_gaps` would leave no trace in its channel.
            first = places[0] + len(values) * 3 // 10 * (0.24 < places[0] / len(values) < 0.54)
            values[first:] += values.std() * log_uniform(rng, 30, 300) * rng.choice([-1, 1])
        else:
            values[places[0] : places[0] + rng.integers(20, len(values) // 12)] = 0.0


def _gaps(rng: Rng, channels: dict[str, Floats]) -> None:
    """Lose scattered samples of some channels, and one long span of them all."""
    length = len(channels["x"])
    start = rng.integers(length // 4, length // 2)
    for values in channels.values():
        values[start : start + length // 30] = np.nan
        values[rng.random(length) < rng.choice([0, 0.005])] = np.nan
