"""Every figure and number of docs/paper.md and docs/lpf.md.

    python benchmarks/paper.py [SECTION ...] [--runs N] [--workers N] [--figures DIR]

Tables go to standard output as Markdown. A pull is (estimate - truth) / error.
"""

import argparse
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal, stats

import bayes_tm as btm
from bayes_tm.benchmark.comparison import compare
from bayes_tm.benchmark.paper import paper_problem, paper_psd
from bayes_tm.benchmark.runner import StudyOptions, run_study
from bayes_tm.dsp.fourier import GAMMA
from bayes_tm.dsp.welch import welch
from bayes_tm.inference.operator import Operator
from bayes_tm.inference.results.subtraction import subtract
from bayes_tm.instruments import lpf
from bayes_tm.instruments.lpf.injections import FREQUENCIES
from bayes_tm.model.coupling import Term
from bayes_tm.model.couplings import Gain
from bayes_tm.phrases import measurement
from bayes_tm.report.comparison import HEADINGS, comparison_rows
from bayes_tm.report.measurement import plot_measurement
from bayes_tm.report.plots.style import COLOURS, figure, save_png

INSTRUMENT = lpf.Pathfinder()
TRUTH = lpf.truth()
HELD_LEAK = btm.Signal(lpf.LEAK, INSTRUMENT.leak, 0.0)
SIX = ["θ x1", "θ x12", "θ f_sus", "τ x1", "τ x12", "τ f_sus"]
TRUE_SIX = np.array([TRUTH[name][kind] for kind in ("amplitude", "delay") for name in lpf.SIGNALS])
PAPER_COUNTS = [641, 940, 1283, 246, 209, 285, 305]


def show(title, rows):
    print(f"\n{title}\n")
    for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print("| " + " | ".join(map(str, row)) + " |")


def study(function, tasks, args):
    """Return each field of the results, stacked over the tasks."""
    outcomes = run_study(function, tasks, StudyOptions(workers=args.workers))
    for outcome in outcomes:
        if not outcome.ok:
            raise RuntimeError(f"{outcome.task}: {outcome.error}\n{outcome.traceback}")
    return {key: np.array([o.result[key] for o in outcomes]) for key in outcomes[0].result}


def model_of(data, signals=(*lpf.SIGNALS, HELD_LEAK), target=lpf.TARGET):
    return btm.Model(data, target, signals, lpf.BAND, lpf.MAX_DELAY)


def less(data, terms):
    """Return the target less each ``(signal, amplitude, delay)``."""
    gains = {name: Term(Gain(), {"amplitude": a, "delay": d}) for name, a, d in terms}
    return subtract(data, lpf.TARGET, gains, 0.4)


def six(fit):
    """Return the values and the errors of Table I's parameters."""
    pairs = (fit.amplitudes, fit.delays), (fit.amplitude_errors, fit.delay_errors)
    return np.array([[kind[name] for kind in pair for name in lpf.SIGNALS] for pair in pairs])


def pulls(values, errors):
    """Write each parameter's mean pull, with the pulls' standard deviation in brackets."""
    z = (values - TRUE_SIX) / np.where(errors > 0, errors, np.nan)
    means, spreads = z.mean(axis=0), z.std(axis=0, ddof=1)
    return [f"{m:+z.2f} ({s:.2f})" if s > 0 else "" for m, s in zip(means, spreads, strict=True)]


def simulator(args):
    shaken = replace(INSTRUMENT, acceleration_noise=0, readout_noise=0, x1_readout_noise=0)
    rows = [["rate", "channels", "CPU seconds per day", "error / noise to 0.1 Hz", "to 0.4 fs"]]
    for fs, full in ((1, False), (10, False), (1, True), (10, True)):
        start = time.process_time()
        data = lpf.simulate(fs=fs, full=full, instrument=shaken, seed=1)
        seconds = time.process_time() - start
        terms = [(name, *true.values()) for name, true in lpf.truth(full=full).items()]
        f, psd = welch(less(data, terms)[lpf.TARGET], fs)
        worst = [np.sqrt(psd / INSTRUMENT.psd(f))[f <= top].max() for top in (0.1, 0.4 * fs)]
        rows.append([f"{fs} Hz", len(data.names), f"{seconds:.1f}", *(f"{w:.0e}" for w in worst)])
    show("The simulator, with no noise on x12", rows)


def compare_once(seed):
    model, quiet = paper_problem(np.random.default_rng(seed))
    fits = compare(model, paper_psd, quiet, forms="paper", optimiser="paper").columns
    fits += compare(model, paper_psd, quiet, optimiser="paper").columns[3:]
    keys = ("statistic", "values", "errors", "evaluations", "shortfall")
    return {key: [getattr(fit, key) for fit in fits] for key in keys} | {
        "psd": [fit.psd or "none" for fit in fits]
    }


def table(args):
    model, quiet = paper_problem(np.random.default_rng(1))
    found = compare(model, paper_psd, quiet, forms="paper", optimiser="paper")
    show("Table I, seed 1", comparison_rows(found, TRUTH))

    got = study(compare_once, range(1, args.runs + 1), args)
    names = [[HEADINGS[s], psd] for s, psd in zip(got["statistic"][0], got["psd"][0], strict=True)]
    counts = [["statistic", "PSD", "the paper", "our median", "our 10 to 90 %", "stopped short"]]
    honesty, widths = [["statistic", "PSD", *SIX]], [["statistic", "PSD", *SIX]]
    for k, name in enumerate(names):
        low, median, high = np.quantile(got["evaluations"][:, k], [0.1, 0.5, 0.9])
        short = np.sum(got["shortfall"][:, k] > 0.5)
        theirs = PAPER_COUNTS[k] if k < len(PAPER_COUNTS) else ""
        counts.append([*name, theirs, f"{median:.0f}", f"{low:.0f} to {high:.0f}", short])
        honesty.append([*name, *pulls(got["values"][:, k], got["errors"][:, k])])
        stated, scatter = got["errors"].mean(axis=0), got["values"].std(axis=0, ddof=1)
        bars = [f"{ratio:#.3g}".rstrip(".") for ratio in stated[k] / stated[-1]]
        # A search stops within a share of the error bar, which would pass for a delay's scatter.
        true = [f" ({ratio:.2f})" for ratio in (scatter[k] / scatter[-1])[:3]] + [""] * 3
        widths.append([*name, *map(str.__add__, bars, true)])
    show(f"Evaluations from a cold start, {args.runs} runs", counts)
    show("Pulls: mean (standard deviation)", honesty)
    show("Error bars relative to Φ's; in brackets, the true scatter relative to Φ's", widths)

    values, errors = six(btm.maximize(btm.Phi(model_of(model.recordings[0], lpf.SIGNALS))))
    cells = [measurement(*pair) for pair in zip(values, errors, strict=True)]
    show("The three signals alone, with the leak left in, seed 1", [SIX, cells])


def fit_offset(task):
    seed, factor, x12_delay = task
    data = lpf.simulate(offsets=lpf.Offsets().scaled(factor), seed=seed)
    signals = ["x1", btm.Signal("x12", delay=x12_delay), "f_sus", HELD_LEAK]
    values, errors = six(btm.maximize(btm.Phi(model_of(data, signals))))
    return {"values": values, "errors": errors}


def transient(args):
    data, settled = (lpf.simulate(offsets=start, seed=1) for start in (lpf.Offsets(), lpf.AT_REST))
    operator = Operator(btm.sample(btm.Phi(model_of(data)), seed=1))
    residual, reference = (operator(run)[lpf.TARGET] for run in (data, settled))
    taps = signal.firwin(201, 0.02, fs=1)
    raw = operator.calibration.series()["target"]
    curves = [data["x12"], *(np.convolve(x, taps, "same") for x in (raw, residual, reference))]
    first = [curve[200:3600] for curve in curves]
    print(
        f"\nIn the first hour x12 reaches {np.abs(first[0]).max():.2g} m. Below 20 mHz, x12:d2 "
        f"reaches {np.abs(first[1]).max():.2g} m/s^2; the residual's rms is {first[2].std():.3g}, "
        f"against {first[3].std():.3g} on the same noise with no transient, and the two differ "
        f"by at most {np.abs(first[2] - first[3]).max():.2g}."
    )
    fig = figure(Figure(), 7.5, 5.2)
    labels = ["x12 [µm]", "x12:d2 [pm/s²]", "Δ x12 [fm/s²]"]
    titles = ["Displacement", "Its second derivative", "Calibrated acceleration"]
    hours, axes = data.times[:21600] / 3600, fig.subplots(3, sharex=True)
    for k, (ax, scale) in enumerate(zip(axes, (1e6, 1e12, 1e15), strict=True)):
        ax.plot(hours, scale * curves[k][:21600], color=COLOURS[0], lw=0.8)
        ax.set_ylabel(labels[k])
        ax.set_title(titles[k] + ", below 20 mHz" * (k > 0), loc="left", fontsize=10)
    axes[-1].set_xlabel("time [h]")
    save_png(fig, args.figures / "lpf-transient.png", dpi=90)

    rows = [["offsets", "τ x12", *SIX]]
    for factor, delay in ((0, None), (1, None), (10, None), (100, None), (100, 0.0)):
        got = study(fit_offset, [(seed, factor, delay) for seed in range(args.runs)], args)
        rows.append([f"× {factor}", "free" if delay is None else "0", *pulls(**got)])
    show(f"Pulls of Φ against the initial offsets, {args.runs} runs: mean (sd)", rows)


def welch_dof(frequency, chosen):
    """Return the degrees of freedom of a Welch spectrum's mean over the chosen bins."""
    window = signal.get_window("blackmanharris", 1024) ** 2
    overlap = np.abs(np.fft.fft(window) / window.sum()) ** 2
    psd = INSTRUMENT.psd(frequency[chosen])
    lags = range(min(8, len(psd)))
    variance = sum((2 - (k == 0)) * overlap[k] * psd[k:] @ psd[: len(psd) - k] for k in lags)
    # Under this window, segments that overlap by half are all but independent.
    return 2 * 4 * psd.sum() ** 2 / variance


def budget(args):
    result = btm.sample(btm.Phi(model_of(lpf.simulate(seed=1), [*lpf.SIGNALS, lpf.LEAK])), seed=1)
    quiet = lpf.simulate(inject="none", offsets=lpf.AT_REST, seed=2)
    measured, found = Operator(result).measure(quiet), result.budget()
    f, psd = welch(measured.residual[lpf.TARGET], quiet.fs)
    f, floor = found.frequency, np.interp(found.frequency, f, psd)

    def ratio(chosen, asd=found.residual):
        power, dof = np.mean(asd[chosen] ** 2) / floor[chosen].mean(), welch_dof(f, chosen)
        sigmas = stats.norm.isf(stats.f.sf(power, dof, dof))
        return [f"{np.sqrt(power):.3f}", f"{np.sqrt(1 / dof):.3f}", f"{sigmas:+z.1f}"]

    edges = [*(lpf.BAND[0] * 2.0 ** np.arange(9)), lpf.BAND[1]]
    spans = [*pairwise(edges), (1e-3, 5e-2)]
    heads = ["residual / noise-only run", "expected scatter", "sigmas"]
    rows = [[f"{1e3 * a:g} to {1e3 * b:g}", *ratio((f >= a) & (f < b))] for a, b in spans]
    show("Amplitude spectra, by octave", [["mHz", *heads], *rows])
    rows = [["line, mHz", "target / noise-only run", *heads]]
    for line in FREQUENCIES:
        near = np.abs(f - line) <= 4 * (f[1] - f[0])
        rows.append([f"{1e3 * line:g}", f"{float(ratio(near, found.target)[0]):.0f}", *ratio(near)])
    show("Amplitude spectra, within four bins of each injected line", rows)

    fig = figure(Figure(), 8, 4.6)
    ax = fig.add_subplot(xscale="log", yscale="log", ylim=(1e-16, 3e-10), xlim=lpf.BAND)
    ax.plot(f, found.target, color="0.75", lw=2.5, label="x12:d2")
    for name, colour in zip(("f_sus", "x1", "x12", lpf.LEAK), COLOURS, strict=False):
        ax.plot(f, found.terms[name], color=colour, lw=0.8, label=f"term in {name}")
    ax.plot(f, np.sqrt(floor), color=COLOURS[5], lw=1.2, label="noise-only run")
    ax.plot(f, found.residual, color="black", lw=0.6, label="residual")
    ax.set(xlabel="frequency [Hz]", ylabel="amplitude spectral density [m s⁻²/√Hz]")
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    save_png(fig, args.figures / "lpf-budget.png", dpi=90)
    ax = figure(Figure(), 7, 4).add_subplot()
    save_png(plot_measurement(measured, ax, True), args.figures / "lpf-quiet.png", dpi=90)


def recast(args):
    rows = [["target", "offsets", "θ x1", "θ x12", "θ f_sus", "τ f_sus", "ASD / floor", "warnings"]]
    for target, factor in ((lpf.TARGET, 1), ("f_sus", 1), ("x12", 1), ("x12", 0)):
        data = lpf.simulate(offsets=lpf.Offsets().scaled(factor), seed=1)
        signals = [name for name in (*lpf.SIGNALS, lpf.TARGET) if name != target]
        leak = btm.Signal(lpf.LEAK, delay=0.0 if target == lpf.TARGET else lpf.TARGET)
        result = btm.sample(btm.Phi(model_of(data, [*signals, leak], target)), seed=1)
        # Solve the fitted equation for x12:d2 again, draw by draw.
        gains, delays = result.amplitudes | {target: -1.0}, result.delays | {target: 0.0}
        draws = [-gains[name] / gains[lpf.TARGET] for name in lpf.SIGNALS]
        draws.append(delays["f_sus"] - delays[lpf.TARGET])
        found = result.budget()
        inside = (found.frequency >= 1e-3) & (found.frequency <= 5e-2)
        psd = (found.residual / np.mean(gains[lpf.TARGET])) ** 2
        excess = np.sqrt(np.mean((psd / INSTRUMENT.psd(found.frequency))[inside]))
        codes = ", ".join(sorted({warning.code for warning in result.warnings}))
        cells = [measurement(values.mean(), values.std()) for values in draws]
        rows.append([target, f"× {factor}", *cells, f"{excess:.3g}", codes])
        print(f"target {target}: amplitude of x12:d2 {np.mean(gains[lpf.TARGET]):.5g}")
    show("Each target's fit, solved for the acceleration; its residual from 1 to 50 mHz", rows)


def loop_score(frequency):
    """Return the gradient in Table I's parameters of the Jacobian that the likelihood leaves out.

    With no injection the residual is ``D(f) x12``, where ``D = s² - theta_x12 + theta_f m K``
    with its delays and ``K`` is the control law. The density of ``x12`` has a factor ``|D|²``.
    """
    s, w = 2j * np.pi * frequency, 2 * np.pi * INSTRUMENT.suspension_bandwidth
    law = (w * s + w**2 / 4 + w**3 / (64 * s)) / (1 + 2**0.5 * s / (8 * w) + (s / (8 * w)) ** 2)
    _, stiffness, gain, _, _, delay = TRUE_SIX
    push = INSTRUMENT.test_mass * law * np.exp(-s * delay)
    slopes = [0 * s, -1 + 0 * s, push, 0 * s, s * stiffness, -s * gain * push]
    return 2 * GAMMA * np.real(np.array(slopes) / (s**2 - stiffness + gain * push)).sum(axis=1)


def fit_strength(task):
    seed, strength = task
    model = model_of(lpf.simulate(strength=strength, offsets=lpf.AT_REST, seed=seed))
    fit = btm.maximize(btm.Lambda(model))
    spectra, low = model.spectra, model.spectra.frequencies < 2e-3
    fitted, true = (
        np.abs(spectra.residual(*model.parameters.expand(point))[low]) ** 2 @ spectra.colour[low]
        for point in (fit.parameters, TRUE_SIX)
    )
    values, errors = six(fit)
    return {
        "values": values,
        "errors": errors,
        "shift": -fit.covariance @ loop_score(spectra.frequencies),
        "noise": np.sqrt(fitted / true),
    }


def bias(args):
    """The prediction is first order: the shift at full strength, over the strength squared."""
    rows = [["strength", "error on θ f_sus", SIX[1], "predicted", SIX[2], "predicted", SIX[5]]]
    rows[0].append("ASD under 2 mHz / true")
    for step, strength in enumerate((1, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 0)):
        got = study(fit_strength, [(1000 * step + k, strength) for k in range(args.runs)], args)
        if strength == 1:
            shift = got["shift"].mean(axis=0)
        errors, cells = got["errors"].mean(axis=0), pulls(got["values"], got["errors"])
        guess = [f"{x / strength**2:+z.2f}" if strength >= 1e-3 else "" for x in shift / errors]
        rows.append([f"{strength:g}", f"{100 * errors[2] / TRUE_SIX[2]:.2g} %"])
        rows[-1] += [cells[1], guess[1], cells[2], guess[2], cells[5], f"{got['noise'].mean():.3f}"]
    show(f"Closed-loop bias, {args.runs} runs each; pulls as mean (sd)", rows)


def fit_full(seed):
    data, truth = lpf.simulate(full=True, seed=seed), lpf.truth(full=True)
    fit = btm.maximize(btm.Phi(model_of(data, [*lpf.FULL_SIGNALS, HELD_LEAK])))
    terms = [(name, fit.amplitudes[name], fit.delays[name]) for name in fit.amplitudes]
    f, psd = welch(less(data, terms)[lpf.TARGET], data.fs)
    found = {"floor": np.sqrt(np.mean((psd / INSTRUMENT.psd(f))[(f >= 1e-3) & (f <= 5e-2)]))}
    for kind, values, errors in (
        ("amplitude", fit.amplitudes, fit.amplitude_errors),
        ("delay", fit.delays, fit.delay_errors),
    ):
        found[kind] = np.array([values[name] for name in lpf.FULL_SIGNALS])
        found[f"{kind} error"] = np.array([errors[name] for name in lpf.FULL_SIGNALS])
        found[f"true {kind}"] = np.array([truth[name][kind] for name in lpf.FULL_SIGNALS])
    return found


def full(args):
    got = study(fit_full, range(1, max(2, args.runs // 3) + 1), args)
    z = {k: (got[k] - got[f"true {k}"]) / got[f"{k} error"] for k in ("amplitude", "delay")}
    coupled = got["true amplitude"][0] != 0
    rows = [["signals", "parameter", "values", "mean pull", "rms pull", "largest"]]
    for label, kind, chosen in (
        ("coupled", "amplitude", coupled),
        ("uncoupled", "amplitude", ~coupled),
        ("coupled", "delay", coupled),
    ):
        part = z[kind][:, chosen]
        sizes = part.mean(), np.sqrt(np.mean(part**2)), np.abs(part).max()
        rows.append([f"{chosen.sum()} {label}", kind, part.size, *(f"{x:.2f}" for x in sizes)])
    show(f"All 33 signals, {len(got['floor'])} runs", rows)
    print(f"\nresidual / floor from 1 to 50 mHz: {got['floor'].round(3)}")
    means = zip(lpf.FULL_SIGNALS, z["amplitude"].mean(axis=0), strict=True)
    print("mean amplitude pulls:", ", ".join(f"{name} {mean:+.1f}" for name, mean in means))

    fig, errors = figure(Figure(), 8, 3.8), got["amplitude error"][0]
    ax, places = fig.add_subplot(), np.arange(len(errors))
    ax.errorbar(places, got["amplitude"][0] / errors, 1, fmt="o", ms=3.5, label="estimate")
    true = got["true amplitude"][0] / errors
    ax.plot(places, true, "_", color=COLOURS[5], ms=12, mew=1.5, label="truth")
    ax.set_yscale("symlog", linthresh=10, linscale=3)
    ax.set_xticks(places, lpf.FULL_SIGNALS, rotation=90)
    ax.set_ylabel("amplitude / its error")
    ax.legend()
    save_png(fig, args.figures / "lpf-full.png", dpi=90)


SECTIONS = {f.__name__: f for f in (simulator, table, transient, budget, recast, bias, full)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--runs", type=int, default=30, help="simulated days in each ensemble")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--figures", type=Path, default=Path(__file__).parents[1] / "docs/figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}: choose from {', '.join(SECTIONS)}")
    if arguments.runs < 2:
        parser.error(f"--runs is {arguments.runs}: a scatter needs at least 2")
    arguments.figures.mkdir(parents=True, exist_ok=True)
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments)
