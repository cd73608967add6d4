"""Which suspects are faults, by what one fit makes of them."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tm.arrays import TINY, Flags, Floats, runs
from bayes_tm.data import Recording
from bayes_tm.data.faults import Fault
from bayes_tm.data.faults.fault import HABIT, marked, touching, widened
from bayes_tm.dsp.autoregression import in_band, joined_up, levelled, whitened
from bayes_tm.dsp.outliers import any_outlier
from bayes_tm.dsp.whitening import whitening_taps
from bayes_tm.engine.mending.strays import strays
from bayes_tm.engine.mending.suspects import BRIEF, DOMINANT, LOCAL, Found, Suspects
from bayes_tm.engine.mending.traces import LIKELY, Trace, Traces
from bayes_tm.engine.spectra.equation import Equation
from bayes_tm.significance import CLEAR

_RARE = 0.1
"""Events that fill more of the time are a signal's nature, unless the target clearly lacks them."""

_MANY, _APART = 20, 5
"""Among so many events that the target follows, a fault is this many times a large one's size."""

_UNSEEN = 0.05
"""A clipped sample's overshoot is known only roughly, so a small share still shows it."""

_MOSTLY = 0.5
"""The target's rounding is a fault once it is this share of the noise."""

_SLACK = 1.1
"""Rounding that would need this many times the residual's power is not in it."""


@dataclass(frozen=True)
class Verdict:
    """``lasting`` faults stay once found. The outliers are judged anew under each fit: ``events``
    stand out in their own channel, and ``strays`` only in the residual."""

    lasting: Found = field(default_factory=list)
    events: Found = field(default_factory=list)
    strays: Found = field(default_factory=list)

    def __iter__(self) -> Iterator[tuple[str, Fault]]:
        return iter([*self.lasting, *self.events, *self.strays])

    def among(self, channels: Container[str]) -> "Verdict":
        parts = self.lasting, self.events, self.strays
        return Verdict(*([pair for pair in part if pair[0] in channels] for part in parts))

    def of(self, channel: str) -> list[Fault]:
        return [fault for name, fault in self if name == channel]


def certain(channel: str, fault: Fault, target: str) -> bool:
    """Say whether a suspect is a fault whatever a fit says. A target is never a command."""
    if fault.kind == "sparse":
        return True
    if channel == target and fault.code in (*LOCAL, "slower-channel"):
        return True
    return (fault.kind == "fill" or channel == target) and not fault.doubtful


def judge(
    suspects: Mapping[str, Suspects],
    equation: Equation,
    recording: Recording,
    mended: Verdict | None = None,
    restored: Callable[[Found], Recording] | None = None,
    snrs: Mapping[str, float] | None = None,
) -> Verdict:
    """Judge a ``recording`` in which the faults of ``mended`` have been put right.

    ``restored`` returns it with some of those put back. A fit whose residual is known to be steady
    gives each channel's signal-to-noise ratio in ``snrs``, which spares most of the search.
    """
    mended, others = mended or Verdict(), equation.channels[equation.direct :]
    traces = Traces(equation, restored(mended.strays) if restored else recording)
    done = {id(fault.spans) for _, fault in mended.lasting}
    suspected = ((c, fault) for c in equation.channels for fault in suspects[c].faults)
    waiting = [(c, fault) for c, fault in suspected if id(fault.spans) not in done]
    sharp = {c: suspects[c].sharp for c in others if suspects[c].sharp}
    # The taper hides a glitch at the ends from the fit, but not from the target's own samples.
    search = snrs is None or bool(suspects[equation.target].sharp and not sharp)
    # A spike that left more than this in a residual would have shown there.
    eventful = [c for c in sharp if (snrs or {}).get(c, 0.0) ** 2 < CLEAR**2 * sharp[c]]
    # One that the target has too leaves nothing there.
    eventful += [c for c in sharp if suspects[equation.target].sharp and suspects[c].spiky]
    eventful += list(sharp) if equation.rigid is not equation else []
    if not (waiting or eventful or search) or traces.least is None:
        return mended
    dropouts = (f for f in suspects[equation.target].faults if f.code == "dropout")
    stopped = marked(dropouts, len(recording))
    # A large stray that is put back would drown the traces of all other faults.
    calm = Traces(equation, recording) if mended.strays else traces
    fresh = [
        (c, real)
        for c, f in waiting
        if (real := _confirmed(calm, c, f, suspects[c].faults, stopped))
    ]
    # A fault of a whole channel leaves outliers all over the residual.
    search &= not any(fault.code in ("wrapped", "slower-channel") for _, fault in fresh)
    odd = search and any_outlier(traces.residual, traces.least)
    events: Found = []
    for channel in others:
        if (odd or channel in eventful or mended.events) and suspects[channel].outliers:
            own = [pair for pair in mended.events if pair[0] == channel]
            data = restored(own) if restored and own else traces.recording
            same = data is traces.recording and equation.rigid is equation
            raw = traces if same else Traces(equation.rigid, data)
            real_events, shared = _events(raw, channel, suspects[channel])
            events, fresh = events + real_events, fresh + shared
    if not odd:
        return Verdict(mended.lasting + fresh, events)
    unmended = [(c, f) for c, f in fresh if f.code in LOCAL]
    for channel, fault in events:
        known = marked((f for f in mended.of(channel) if f.kind == fault.kind), len(recording))
        unmended.append((channel, fault.only(~touching(fault.spans, known))))
    hidden = {channel: suspects[channel].hidden for channel in others}
    return Verdict(mended.lasting + fresh, events, strays(traces, unmended, hidden))


def _confirmed(
    traces: Traces, channel: str, fault: Fault, beside: list[Fault], stopped: Flags
) -> Fault | None:
    """Return a suspect of the survey if it is a fault. Where the fit cannot tell, doubt decides."""
    equation = traces.equation
    if certain(channel, fault, equation.target):
        return fault
    # The target has stopped too, so it was the logger.
    if fault.code == "dropout" and touching(fault.spans, stopped).mean() > 0.5:
        return fault
    if fault.code == "quantised":
        return _coarse(traces, channel, fault)
    least = 0.5
    if fault.code == "slower-channel":
        # Above half its rate, a command has steps that the target follows. A measurement has not.
        low, values = 0.6 / fault.figures["period"], traces.recording[channel]
        if equation.only_factor(channel):
            edges = in_band(levelled(joined_up(values, np.isnan(values))), low, 0.5, both=True)
            trace, disagrees = traces.of_errors(channel, edges), False
        else:
            trace, disagrees = traces.of_band(channel, low, equation.passband)
        return fault if trace.snr <= CLEAR or trace.share > least or disagrees else None
    if fault.code == "clipped":
        trace = traces.of_errors(channel, _overshoots(traces.recording[channel], fault, beside))
        least = max(_UNSEEN, LIKELY / max(float(trace.snr), LIKELY))
    elif fault.code == "dropout":
        trace, least = traces.of_absence(channel, fault), 0.25
    else:
        ends = np.add.outer(fault.spans.ravel(), [0, 1])
        edges = fault.spans if fault.code == "wrapped" else ends
        trace = traces.of_events(channel, edges, np.array([1.0, -1.0]))[0].pooled()
    if trace.snr > CLEAR:
        return fault if trace.share > least else None
    return fault if not fault.doubtful or trace.share * trace.snr > CLEAR / 2 else None


def _overshoots(values: Floats, fault: Fault, beside: list[Fault]) -> Floats:
    """Return the errors that a rail makes, as far as a fit leaves them in its residual.

    A channel that is mostly on its rails is nearly all such error, and a higher gain absorbs that.
    """
    rails = [other for other in beside if other.code == "clipped"]
    heavy = sum(rail.count for rail in rails) > HABIT * len(values)
    errors = np.zeros(len(values))
    for rail in rails if heavy else [fault]:
        errors[rail.samples] = rail.figures["overshoot"] * (1 if rail.kind == "below" else -1)
    level = np.nan_to_num(values - np.nanmean(values))
    return errors - level * (errors @ level) / (level @ level) if heavy else errors


def _coarse(traces: Traces, channel: str, fault: Fault) -> Fault | None:
    """Keep rounding that lowers a gain by over one error, or that is most of the target's noise."""
    equation, power = traces.equation, fault.figures["step"] ** 2 / 12
    share = power * traces.white_share(equation.kernel(channel))
    if channel == equation.target:
        figures = fault.figures | {"noise_share": min(share, 1.0)}
        return replace(fault, kind="target", figures=figures) if share > _MOSTLY else None
    values = traces.recording[channel]
    own = whitened(values, whitening_taps(values))
    if np.mean(own.output[own.known] ** 2) < power / _SLACK:
        # The signal dwells on each level, so its rounding is not white, and fills the high band.
        top, moving = equation.band[1], np.mean(np.abs(np.diff(values)) > 0) / 4
        bands = (top / 4, top), (0.0, min(moving, top))
        tests = (traces.of_band(channel, *band) for band in bands)
        return replace(fault, kind="slow") if any(disagrees for _, disagrees in tests) else None
    part = traces.of_channel(channel) * traces.scale
    strength = np.mean(part**2) / np.mean(traces.seen**2)
    bias = share / max(strength, TINY)
    errors = bias * np.sqrt(strength * np.count_nonzero(traces.white.known) / equation.cell)
    if share > _SLACK or errors < 1:
        return None
    return replace(fault, figures=fault.figures | {"bias": min(bias, 1.0), "errors": errors})


def _events(traces: Traces, channel: str, suspects: Suspects) -> tuple[Found, Found]:
    """Return a channel's outliers that the target lacks, and glitches that it wrongly shares."""
    faults, equation, rare = suspects.outliers, traces.equation, _RARE * len(suspects.values)
    assert suspects.search is not None
    spans = np.concatenate([fault.spans for fault in faults])
    each, rest, disagrees = traces.of_events(channel, spans, suspects.search.taps)
    clear, lengths = each.snr > CLEAR, np.diff(spans)[:, 0]
    real, faint = clear & (each.share > 0.5), ~clear
    if (usual := _usual_energy(each, ~real)) is not None:
        real, faint = real & (each.energy > _APART**2 * usual), faint & False
    enough = DOMINANT * (each.energy[~real].sum() + rest)
    if faint.any():
        faint &= ~(traces.answered(channel, spans) | [suspects.tonal(*span) for span in spans])
        # A burst that left the coupling of the rest in sight has ruined nothing. It may be a storm.
        calm = traces.of_channel(channel)[~widened(spans, BRIEF, len(suspects.values))]
        if calm @ calm > CLEAR**2 * equation.cell and not _lacked(each.pooled(faint), False):
            faint &= lengths <= BRIEF
        pooled = each.pooled(faint)
        dominant = pooled.energy > enough
        # The rows of one channel can cancel a spike between them, and so leave no trace of it.
        if len(equation.rows_of(channel)) > 1:
            dominant |= suspects.share(spans[faint & (lengths <= BRIEF)], spans[real]) > DOMINANT
        real[faint] = _lacked(pooled, bool(dominant and lengths[faint].sum() < rare))
    steps = np.repeat([fault.kind == "step" for fault in faults], [len(f.spans) for f in faults])
    if steps.any() and equation.only_factor(channel):
        real[steps], clear[steps] = _false_steps(traces, channel, suspects), False
    glitch = clear & ~real & (lengths <= BRIEF)
    glitch &= each.energy[glitch].sum() > enough and len(spans) * BRIEF < rare
    glitch &= disagrees
    ends = np.cumsum([len(fault.spans) for fault in faults])[:-1]

    def chosen(flags: Flags) -> Found:
        parts = zip(faults, np.split(flags, ends), strict=True)
        return [(channel, fault.only(part)) for fault, part in parts if part.any()]

    shared = chosen(glitch)
    if shared and equation.direct:
        lag = equation.kernel(channel).peak
        there = runs(widened(spans[glitch] + lag, 1, len(suspects.values)))
        shared.append((equation.target, Fault("outlier", "spike", there)))
    return chosen(real), shared


def _usual_energy(each: Trace, chosen: Flags) -> float | None:
    """Return the energy of a large event, if the target follows so many that they are the signal.

    It follows rain, storms and heartbeats only roughly, and the largest least of all.
    """
    pooled = each.pooled(chosen)
    if np.count_nonzero(chosen) < _MANY or pooled.snr < CLEAR or pooled.share > 0.5:
        return None
    return float(np.quantile(each.energy[chosen], 0.95))


def _false_steps(traces: Traces, channel: str, suspects: Suspects) -> bool:
    """Say whether a factor's steps are faults. They change its product from then on.

    If they are, the residual holds them; or they have lowered the gain, and it holds the rest.
    """
    calm = np.nan_to_num(suspects.calm - np.nanmean(suspects.calm))
    stairs, rest = (traces.of_errors(channel, errors) for errors in (suspects.stairs, calm))
    spoilt = abs(rest.share) > 1 and abs(rest.share) * rest.snr > CLEAR
    return bool(spoilt) or _lacked(stairs, bool(stairs.energy > DOMINANT * rest.energy))


def _lacked(trace: Trace, dominant: bool) -> bool:
    """Say whether faint events are faults. A spike that has sent a gain to zero leaves no trace."""
    if trace.snr > CLEAR:
        return bool(trace.share > 0.5)
    return bool(dominant or (trace.snr > LIKELY and trace.share > 0.5))
