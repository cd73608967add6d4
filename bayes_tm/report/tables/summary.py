"""A result as tables of text, for the terminal, the notebook and the page alike."""

import textwrap
from collections.abc import Sequence

import numpy as np

from bayes_tm.data import Recording
from bayes_tm.data.clock import duration_text
from bayes_tm.errors import FitWarning
from bayes_tm.inference.results.measured import Measured
from bayes_tm.inference.results.result import Result
from bayes_tm.inference.sampling.run import Evidence
from bayes_tm.phrases import measurement
from bayes_tm.report.tables.faults import change_text, line_table, single_lines
from bayes_tm.report.tables.noise import noise_text, own_noise_tables, percentage, variance_shares
from bayes_tm.report.tables.selection import grave_warnings
from bayes_tm.report.tables.text import SYMBOLS, columns, printable
from bayes_tm.report.tables.values import (
    Table,
    Truth,
    amplitude_unit,
    estimate,
    recording_labels,
    value_unit,
)
from bayes_tm.significance import DETECTED

_MOST_NAMED = 3

PLUS_MINUS = "Each ± is one standard deviation about the posterior mean."


def headline(result: Result) -> str:
    about = result.description
    statistic = SYMBOLS.get(about.statistic, about.statistic)
    low, high = about.band
    method = f"fitted with {statistic} and {about.sampler}"
    return f"{about.target}, {method} from {low:.3g} to {high:.3g} Hz"


def record_line(recording: Recording) -> str:
    """Say what every delay rests on: the rate, the length, and what was assumed of the times."""
    clock, length = recording.clock, duration_text(len(recording) / recording.fs)
    since = f" from {clock.when(recording.start)}" * clock.dated
    assumed = f", assuming that {' and '.join(clock.assumed)}" * bool(clock.assumed)
    return printable(
        f"{len(recording):,} samples at {recording.fs:.10g} Hz, {length}{since}{assumed}"
    )


def record_lines(result: Measured) -> list[str]:
    return [
        whose + record_line(result.series(k)) for k, whose in enumerate(recording_labels(result))
    ]


def verdict(result: Result) -> str:
    found = result.diagnostics
    return (
        f"{'Converged' if found.converged else 'NOT CONVERGED'}: {found.ess:.0f} effective samples "
        f"from {found.evaluations} evaluations, R-hat {np.floor(1000 * found.r_hat) / 1000:.3f}."
    )


def signal_table(result: Result, names: list[str] | None = None) -> Table:
    shares, last = (
        variance_shares(result),
        "of the variance" if result.has_projection else "noise removed",
    )
    rows = [["signal", "amplitude", "delay [s]", "ln Bayes factor", last]]
    for name in result.description.signals if names is None else names:
        found = result.relevance[name]
        factor = found.log_bayes_factor
        rows.append(
            [
                name,
                *_gain_cells(result, name),
                f"{factor:.1f}" if abs(factor) < 1e3 else f"{factor:.3g}",
                percentage(shares.get(name, found.share)),
            ]
        )
    return rows + ([["(shared)", "", "", "", percentage(shares[None])]] if None in shares else [])


def _gain_cells(result: Result, name: str) -> list[str]:
    if name not in result.amplitudes:
        return [f"({result.couplings[name].coupling.name})", ""]
    amplitude = f"{estimate(result.amplitudes[name])} {amplitude_unit(result, name)}"
    return [amplitude.strip(), estimate(result.delays[name])]


def coupling_table(result: Result) -> Table:
    """Return what else was found of the couplings that are more than a gain; no rows if none is."""
    rows = []
    for name, found in result.couplings.items():
        told = [
            f"{key} {estimate(draws)} {value_unit(result, name, key)}".strip()
            for key, draws in result.parameters[name].items()
        ]
        if plateau := result.plateau(name):
            amplitude = measurement(plateau.amplitude, plateau.amplitude_error)
            told.append(
                f"gain {amplitude} {amplitude_unit(result, name)}".strip()
                + f" and delay {measurement(plateau.delay, plateau.delay_error)} s, from "
                f"{plateau.band[0]:.3g} to {plateau.band[1]:.3g} Hz"
            )
        told += _drift_words(result, name) if found.moving else []
        if found.moving or not found.coupling.flat:
            kind = "drifting " * bool(found.moving) + found.coupling.name
            rows.append([name, kind, ", ".join(told) or "no one gain and delay hold"])
    return [["signal", "coupling", "found"], *rows] if rows else []


def _drift_words(result: Result, name: str) -> list[str]:
    found, told = result.couplings[name], []
    tracks = [result.track(name, k) for k in range(result.recording_count)]
    for key in found.moving:
        values = np.concatenate([getattr(track, key) for track in tracks])
        what = key if found.coupling.scaled else f"relative {key}"
        told.append(
            f"{what} from {values.min():.4g} to {values.max():.4g}{' s' * (key == 'delay')}"
        )
    if "delay" in found.moving:
        told.append("clock rate " + " and ".join(estimate(track.clock_rate) for track in tracks))
    return told


def witness_noise(result: Result) -> list[str]:
    """Say which gains a signal's own noise may have lowered by more than their error.

    If all of the residual were that noise, a gain ``z`` errors from zero would be low by a share
    of ``2 N / z^2``, with ``N`` the number of frequency bins.
    """
    about = result.description
    bins = np.ptp(about.band) * sum(
        len(s) / s.fs for s in map(result.series, range(result.recording_count))
    )
    clarity = {name: abs(v.mean()) / v.std() for name, v in result.amplitudes.items() if np.ptp(v)}
    names = [name for name, z in clarity.items() if DETECTED < z < 2 * bins]
    if about.references or not names:
        return []
    listed = ", ".join(map(repr, names[:_MOST_NAMED])) + ", ..." * (len(names) > _MOST_NAMED)
    return [
        printable(f"Any noise in {listed} lowers the gain unseen; --references removes that bias.")
    ]


def truth_table(result: Result, truth: Truth) -> Table:
    """Set simulated values beside their estimates."""
    rows = [["parameter", "truth", "estimate", "(estimate - truth) / error"]]
    for kind, drawn in (("amplitude", result.amplitudes), ("delay", result.delays)):
        for name in (name for name in drawn if name in truth):
            draws, true = drawn[name], truth[name][kind]
            pull = f"{(draws.mean() - true) / draws.std(ddof=1):+.2f}" if np.ptp(draws) else ""
            rows.append([f"{kind}[{name}]", f"{true:.6g}", estimate(draws), pull])
    return rows


def evidence(found: Evidence) -> str:
    return measurement(found.value, found.error) if found.error else f"{found.value:.3f}"


def evidence_lines(result: Result) -> list[str]:
    if result.log_evidence is None:
        return []
    about = result.description
    priors = [f"  {n} ~ {p}" for n, p in zip(about.parameters, about.priors, strict=True)]
    return [
        f"ln evidence: {evidence(result.log_evidence)}, with the priors",
        *map(printable, priors),
    ]


def warning_lines(warnings: Sequence[FitWarning]) -> list[str]:
    """Return each warning, wrapped. Many unmeasured delays are told in one."""
    loose = [w for w in warnings if w.code == "delay-unconstrained" and not w.details]
    texts = [str(w) for w in warnings if len(loose) < 3 or w not in loose]
    if len(loose) >= 3:
        texts.append(
            f"[delay-unconstrained] The delays of {', '.join(repr(w.signal) for w in loose)} are "
            "not measured. The other results allow for that. Do not quote these delays; fix "
            "those that are known, with --delay NAME=VALUE."
        )
    return [
        textwrap.fill(f"Warning {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
        for text in texts
    ]


def remedy_text(result: Result) -> str:
    """Say what ``auto`` changed, and what is still wrong."""
    if not result.remedies:
        return ""
    items = [f"{number}. {remedy}" for number, remedy in enumerate(result.remedies, start=1)]
    wrapped = [
        textwrap.fill(printable(text), 100, subsequent_indent="   ", break_on_hyphens=False)
        for text in items
    ]
    left = ", ".join(dict.fromkeys(warning.code for warning in grave_warnings(result)))
    state = f"Still wrong: {left}. Read the warnings." if left else "The fit now passes its checks."
    return "\n".join(["--auto changed the model:", *wrapped, state])


def summary(result: Result, with_warnings: bool = True) -> str:
    parts = ["\n".join([printable(headline(result)), *record_lines(result)])]
    parts += filter(None, [remedy_text(result), change_text(result.robust)])
    if result.description.signals:
        tones = line_table(single_lines(result.lines()))
        parts += map(columns, filter(None, [signal_table(result), coupling_table(result), tones]))
    parts += [*noise_text(result), *map(columns, own_noise_tables(result))]
    parts.append(
        "\n".join([PLUS_MINUS, *witness_noise(result), verdict(result), *evidence_lines(result)])
    )
    return "\n\n".join(parts + (warning_lines(result.warnings) if with_warnings else []))
