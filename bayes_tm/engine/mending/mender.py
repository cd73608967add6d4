"""One recording, as a robust fit mends it round by round."""

from collections.abc import Sequence

import numpy as np

from bayes_tm.arrays import Flags, Floats
from bayes_tm.data import Recording
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.fault import marked
from bayes_tm.data.faults.samples import glance
from bayes_tm.data.faults.wrapping import unwrapped
from bayes_tm.data.recording import replaced
from bayes_tm.dsp.autoregression import short_gaps
from bayes_tm.dsp.local_level import SHORTEST_PIECE, level_weights, local_power, quiet_power
from bayes_tm.dsp.octave_weights import OctaveWeights, octave_weights
from bayes_tm.dsp.outliers import LONGEST_FILL
from bayes_tm.dsp.unknowns import Kernel
from bayes_tm.engine.mending.filling import Filler, Holes, own_fill, whitened_fully
from bayes_tm.engine.mending.suspects import LOCAL, Found, Suspects
from bayes_tm.engine.mending.traces import LIKELY
from bayes_tm.engine.mending.unfitted import unfitted_faults
from bayes_tm.engine.mending.verdict import Verdict, certain, judge
from bayes_tm.engine.mending.whole_channel import TRUSTED, resampled, rounding_error
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.engine.spectra.treatment import Step, Treated, Treatment
from bayes_tm.model.channels import factors, sources

WRAPS = -1
"""Among the steps, the place of all those that a slightly wrong period leaves."""

_LONGEST_CLIP = 4 * LONGEST_FILL
"""Cutting at a rail would select on the noise, so longer runs are filled there than in a gap."""

_SAME_SPIKES = 0.05
"""This share of the spikes lie at the threshold, and come and go from round to round."""

_RAMPS, _SLOWEST = 200, 12
"""Under a free filter, a weight's ramp is this part of the record, and at most so much slower."""

_LAYER = 0.03
"""A step this much smaller than the largest outlier waits: that may have spoilt the fit."""


class Mender:
    """``recording`` is the ``original`` with the faults of the ``verdict`` put right.

    ``invented`` marks each channel's samples that are filled in. ``weights`` are to multiply the
    whitened channels, and ``level`` is the noise against time, over that for which they stand.
    """

    def __init__(
        self, original: Recording, names: Sequence[str], references: Sequence[str]
    ) -> None:
        self.original = self.recording = original
        fitted, channels = sources(original, *names), sources(original, *names, *references)
        self.target, self.suspects = channels[0], {c: Suspects(original[c]) for c in channels}
        self._direct = sources(original, *(n for n in names if len(factors(original, n)) == 1))
        self.weights: Floats | None = None
        self.level: Floats | None = None
        self.octaves: OctaveWeights | None = None
        self.steps: dict[tuple[str, int], float] = {}
        """The size of each step that is taken off, by its channel and its first sample."""
        self.rounding: dict[str, Kernel] = {}
        """For each rounded signal, the filter that estimates its rounding error."""
        self.spoilt = False
        """Whether the last verdict found a fault that may have ruined the fit."""
        self.invented: dict[str, Flags] = {}
        self._whole: dict[tuple[str, int], Floats] = {}
        # A step in a factor multiplies a noisy signal. Fitted, it would take up that signal's bias.
        self._fitted_channels = [c for c in fitted if c in self._direct or not references]
        self._fitted = list[tuple[str, int]]()
        self._faint: set[tuple[str, int]] = set()
        self._filler: Filler | None = None
        self._turns: dict[str, Floats] = {}
        self._holes: dict[str, Holes] = {}
        suspected = [(c, fault) for c in fitted for fault in self.suspects[c].faults]
        lasting = [pair for pair in suspected if certain(*pair, self.target)]
        self.verdict = Verdict(lasting + unfitted_faults(self.suspects, channels[len(fitted) :]))
        self._rebuild(channels)

    def filler(self, equation: Equation) -> Filler | None:
        """Return what draws the holes of the channels that a fit uses, if they have any."""
        holes = {name: hole for name, hole in self._holes.items() if name in equation.channels}
        if self._filler is None or holes.keys() != self._filler.holes.keys():
            self._filler = Filler(holes, len(self.original)) if holes else None
        return self._filler

    def treated(self, information_fraction: float) -> Treated:
        """Return the recording as a fit is to take it."""
        top, notches = np.inf, []
        for channel, fault in self.verdict:
            if fault.code == "slower-channel" and channel in self._direct:
                rate = self.original.fs / fault.figures["period"]
                low, high = np.multiply(TRUSTED, rate).tolist()
                top = min(top, low) if channel == self.target else top
                notches.append((low, high))
        # If the residual says nothing, a first size is good to about the channel's usual change.
        usual = {c: np.abs(glance(np.diff(self.recording[c]))).mean() or 1.0 for c, _ in self.steps}
        self._fitted = [key for key in self.steps if key[0] in self._fitted_channels]
        steps = tuple(Step(c, self._stair(c, place), usual[c]) for c, place in self._fitted)
        treatment = Treatment(
            self.weights, information_fraction, top, tuple(notches), steps, self.octaves
        )
        return Treated(self.recording, treatment)

    def reconsider(self, equation: Equation) -> bool:
        """Judge the samples under a new fit. Say whether that changed which are mended."""
        old, length = self.verdict, len(self.original)
        new = judge(self.suspects, equation, self.recording, old, self._restored)
        # The target's bursts are left to the weights.
        events, strays = (
            [(c, f) for c, f in found if (c, f.kind) != (self.target, "burst")]
            for found in (new.events, new.strays)
        )

        def differs(before: Found, after: Found, channel: str) -> bool:
            was, now = (marked((f for c, f in v if c == channel), length) for v in (before, after))
            return bool(np.sum(was ^ now) > _SAME_SPIKES * np.sum(was))

        self.spoilt = any(differs(old.events, events, c) for c in equation.channels)
        # While an event spoils the fit, the fills are wrong, and leave steps that are not real.
        added = new.lasting[len(old.lasting) :] + ([] if self.spoilt else self._new_steps(strays))
        lasting = [(c, self._real(c, f)) for c, f in old.lasting]
        dropped = [f.count for _, f in lasting] != [f.count for _, f in old.lasting]
        lasting = [pair for pair in lasting if len(pair[1].spans)] + added
        new = Verdict(lasting, events, [pair for pair in strays if pair[1].kind != "step"])
        self.spoilt |= any(f.code not in ("clipped", "quantised") for _, f in added)
        anew = bool(added or dropped or self.spoilt)
        if anew or any(differs(old.strays, new.strays, c) for c in equation.channels):
            # Old weights would have a fault's fill drawn as loud as the fault, and so keep it loud.
            self.verdict, self.weights, self.level, self.octaves = new, None, None, None
            self._rebuild(equation.channels, keep=not anew)
        return self.verdict is new

    def level_steps(self, changes: Floats, errors: Floats) -> None:
        """Take off what a fit found left of the steps that it was `treated` with."""
        channels = {channel: self.recording[channel].copy() for channel, _ in self._fitted}
        self._faint = set()
        for key, change, error in zip(self._fitted, changes, errors, strict=True):
            self.steps[key] += change
            channels[key[0]] -= change * self._stair(*key)
            self._faint |= {key} if abs(self.steps[key]) < LIKELY * error else set()
        self.recording = replaced(self.recording, channels)

    def reweigh(self, equation: Equation) -> None:
        """Set the weights by the local level of the residual, within the band."""
        residual, filled = equation.residual(self.recording), equation.made_of(self.invented)
        # A loud span colours the first filter, and only weights can keep it out of the second.
        for _ in range(1 + (self.weights is None)):
            white = whitened_fully(residual, self.weights)
            known = white.known & ~filled
            self.octaves = octave_weights(white.output, known, equation.band)
            output = self.octaves.applied(white.output) if self.octaves else white.output
            power = local_power(equation.in_band(output), known, equation.cell)
            if power is None:
                self.weights = self.level = None
                return
            self.level = np.where(white.known, np.sqrt(power / quiet_power(power, known)), np.nan)
            self.weights = level_weights(power, known, _ramp(equation))

    def _real(self, channel: str, fault: Fault) -> Fault:
        """Return a fault without those of its steps that have come to nothing."""
        if fault.kind != "step" or channel != self.target:
            return fault
        real = [(channel, place) not in self._faint for place in fault.spans[:, 0].tolist()]
        return fault.only(np.array(real))

    def _new_steps(self, strays: Found) -> Found:
        """Return the residual's steps that are to come off. They then show no more."""
        sized = [(fault, np.abs(fault.sizes)) for _, fault in strays if fault.sizes is not None]
        least = _LAYER * max((sizes.max() for _, sizes in sized), default=0)
        taken = [place for channel, place in self.steps if channel == self.target]
        steps = [f.only((size >= least) & ~np.isin(f.spans[:, 0], taken)) for f, size in sized]
        return [(self.target, f) for f in steps if f.kind == "step" and len(f.spans)]

    def _rebuild(self, channels: Sequence[str], keep: bool = False) -> None:
        """Mend the channels from the original, and start each hole at its channel's own guess.

        With ``keep``, a hole that has been drawn already starts there.
        """
        known, mended = self.steps, {}
        self.steps = {key: known[key] for key in known if key[0] not in channels}
        self._filler = None
        for channel in channels:
            faults = self.verdict.of(channel)
            values = self._as_a_whole(channel, faults)
            for fault in (fault for fault in faults if fault.kind == "step"):
                for place, size in zip(fault.spans[:, 0].tolist(), fault.sizes, strict=True):  # type: ignore[arg-type]
                    self.steps[channel, place] = known.get((channel, place), size)
            if any(fault.kind == "measured" for fault in faults):
                self.steps[channel, WRAPS] = known.get((channel, WRAPS), 0.0)
            values = values - self._staircase(channel) if self.steps else values
            lost = marked((f for f in faults if f.code in LOCAL and f.kind != "step"), len(values))
            drawn = self.invented.pop(channel, None)
            self._holes.pop(channel, None)
            if lost.any() or np.isnan(values).any():
                values = self._filled(channel, values, lost, faults, drawn if keep else None)
            mended[channel] = values
        self.recording = replaced(self.recording, mended)

    def _as_a_whole(self, channel: str, faults: list[Fault]) -> Floats:
        """Return a channel with the faults put right that concern all its samples."""
        whole = [fault for fault in faults if fault.code not in LOCAL]
        if (channel, len(whole)) in self._whole:
            return self._whole[channel, len(whole)]
        values = self.original[channel]
        for fault in whole:
            lost = marked((f for f in faults if f.code in LOCAL), len(values))
            sound = np.where(lost, np.nan, values)
            if fault.code == "slower-channel":
                values = resampled(sound, fault)
            elif fault.code == "wrapped":
                spikes = marked(self.suspects[channel].outliers, len(values))
                period = fault.figures["period"]
                self._turns[channel] = _turns(np.where(spikes, np.nan, sound), period)
                values = values + period * self._turns[channel]
            elif fault.kind == "coarse":
                signals = {c: one for c, one in self.suspects.items() if c != self.target}
                step = fault.figures["step"]
                error, self.rounding[channel] = rounding_error(channel, signals, step)
                values = values - error
        self._whole[channel, len(whole)] = values
        return values

    def _stair(self, channel: str, place: int) -> Floats:
        """Return a step of size one; or, at `WRAPS`, the turns that unwrapping has added."""
        if place == WRAPS:
            return self._turns[channel]
        return (np.arange(len(self.original)) >= place) * 1.0

    def _staircase(self, channel: str) -> Floats | float:
        sizes = [(place, size) for (name, place), size in self.steps.items() if name == channel]
        return sum(size * self._stair(channel, place) for place, size in sizes)

    def _filled(
        self, channel: str, values: Floats, lost: Flags, faults: list[Fault], drawn: Flags | None
    ) -> Floats:
        """Leave out the ``lost`` samples, and fill the gaps that are short."""
        (sides, margins), missing = np.zeros((2, len(values))), lost | np.isnan(values)
        for fault in (fault for fault in faults if fault.code == "clipped"):
            sides[fault.samples] = 1.0 if fault.kind == "above" else -1.0
            if margin := fault.figures.get("margin"):  # The rounding's correction has moved them.
                moved = sides * (values - self.original[channel])
                margins[fault.samples] = margin + moved[fault.samples]
        wanted = short_gaps(missing, _LONGEST_CLIP) & (sides != 0)
        wanted |= short_gaps(missing & ~wanted, LONGEST_FILL)
        if any(fault.code == "slower-channel" for fault in faults):
            wanted[:] = False
        places = np.flatnonzero(wanted)
        rails = np.where(sides[places] != 0, (values - sides * margins)[places], 0.0)
        # A clipped sample starts at its rail.
        started = wanted & (sides != 0)
        if drawn is not None:
            values = np.where(drawn, self.recording[channel], values)
            started = started | drawn & wanted
        filled = own_fill(np.where(missing & ~started, np.nan, values), wanted & ~started, 1)
        if places.size:
            self.invented[channel] = wanted
            self._holes[channel] = Holes(places, sides[places], rails)
        return filled

    def _restored(self, found: Found) -> Recording:
        """Return the recording with some outliers back in it."""
        channels: dict[str, Floats] = {}
        for channel, fault in found:
            values = channels.setdefault(channel, self.recording[channel].copy())
            if fault.kind != "step":
                whole = self._as_a_whole(channel, self.verdict.of(channel))
                values[fault.samples] = (whole - self._staircase(channel))[fault.samples]
        for channel, fault in (pair for pair in found if pair[1].kind == "step"):
            for place in fault.spans[:, 0].tolist():
                channels[channel][place:] += self.steps[channel, place]
        return replaced(self.recording, channels)


def _ramp(equation: Equation) -> float:
    """Return the samples that weights are to take for one, and so how slowly they change.

    Fast ones mix frequencies. A gain is the same at all, but a free filter would follow the mix.
    """
    if all(term.coupling.scaled for term in equation.terms):
        return equation.cell
    slower = len(equation.recording) / (_RAMPS * SHORTEST_PIECE * equation.cell)
    return equation.cell * float(np.clip(slower, 1, _SLOWEST))


def _turns(sound: Floats, period: float) -> Floats:
    """Return the periods that unwrapping adds. A gap has those of the sample before it."""
    turns = np.rint((unwrapped(sound, period) - sound) / period)
    last = np.maximum.accumulate(np.where(np.isnan(turns), 0, np.arange(len(sound))))
    return np.nan_to_num(turns[last])
