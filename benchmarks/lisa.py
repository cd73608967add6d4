"""Make every figure and number of docs/lisa.md. Needs the ``lisa`` extra.

python benchmarks/lisa.py [PART...]
"""

import argparse
import logging
import tempfile
from functools import partial
from pathlib import Path

import common
import h5py
import numpy as np
from matplotlib.figure import Figure

import bayes_tm as btm
from bayes_tm.dsp.welch import welch
from bayes_tm.instruments import lisa
from bayes_tm.instruments.lisa.arms import SPEED_OF_LIGHT
from bayes_tm.instruments.lisa.synthesis import Synthesiser
from bayes_tm.report.lisa import plot_requirement
from bayes_tm.report.plots.style import figure, save_png

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"


def rms(series):
    return np.sqrt(np.nanmean(np.square(series)))


def save(fig, name):
    FIGURES.mkdir(exist_ok=True)
    save_png(fig, FIGURES / f"lisa-{name}.png", dpi=80)


def statistic(x, band):
    return btm.Phi(btm.Model(x.recording, x.target, band=band, max_delay=0, notches=x.notches))


def pulls(fit, truth):
    return [(fit.amplitudes[k] - true) / fit.amplitude_errors[k] for k, true in truth.items()]


def squared_distance(draws, truth):
    values = np.array([draws[name] for name in truth])
    offset = values.mean(axis=1) - list(truth.values())
    return offset @ np.linalg.solve(np.cov(values), offset)


def link():
    arm, rng = lisa.Link(), np.random.default_rng(1)
    data = lisa.simulate_link(rng, arm, lisa.Noise(test_mass=0, readout=0))
    left = rms(arm.acceleration(data))
    reaction = rms(arm.receiver.mass_ratio * arm.receiver.stiffness * data["x1"])
    print(f"left of thrust {left / rms(data['f1']):.1e}, of back-reaction {left / reaction:.1e}")
    model = btm.Model(lisa.simulate_link(rng), "x12:d2", ["x1", "x2"], (2e-4, 0.05), max_delay=10)
    fit = btm.maximize(btm.Phi(model))
    for name in ("x1", "x2"):
        print(
            f"{name}: amplitude {fit.amplitudes[name]:.4e} ± {fit.amplitude_errors[name]:.1e}, "
            f"delay {fit.delays[name]:.2f} ± {fit.delay_errors[name]:.2f} s"
        )


def wave():
    from lisagwresponse import ResponseFromStrain

    rng, times = np.random.default_rng(1), np.linspace(0, 500, 200)
    strain = lisa.Monochromatic(0.043, 1e-21, 6e-22)

    class Rate(ResponseFromStrain):
        def compute_hplus(self, t):
            return strain(t, 1)[0]

        def compute_hcross(self, t):
            return strain(t, 1)[1]

    corners = dict(zip("123", rng.normal(size=(3, 3)) * 1e9, strict=True))
    axes = {axis: {int(i): corners[i][n] for i in "123"} for n, axis in enumerate("xyz")}
    ltt = {
        int(k): np.linalg.norm(corners[k[0]] - corners[k[1]]) / SPEED_OF_LIGHT for k in lisa.LINKS
    }
    errors = []
    for _ in range(50):
        sky = np.arcsin(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)
        source = Rate(*sky, ltt=ltt, orbits=None, **axes)
        theirs = SPEED_OF_LIGHT * source.compute_gw_response(times, list(ltt)).T
        ours = [
            lisa.Wave(strain, *sky).acceleration(times, corners[j], corners[i])
            for i, j in lisa.LINKS
        ]
        errors.append(rms(ours - theirs) / rms(theirs))
    print(f"against lisagwresponse, worst of 50 directions: {max(errors):.1e}")
    frequencies, errors = np.geomspace(1e-5, 1e-3, 5), []
    for f in frequencies:
        tone = lisa.Wave(lisa.Monochromatic(f, 1e-21, 6e-22), 0.3, 1.0)
        where = np.linspace(0, 1 / f, 200), corners["2"], corners["1"]
        exact = tone.acceleration(*where)
        errors.append(rms(tone.long_wavelength_acceleration(*where) - exact) / rms(exact))
    print(f"long-wavelength order: {np.polyfit(np.log(frequencies), np.log(errors), 1)[0]:.4f}")


def tdi():
    from pytdi import michelson

    rng = np.random.default_rng(1)
    maker = Synthesiser(rng, 2000, 4.0)
    links = {k: maker.series(maker.draw(maker.frequencies < 0.4)) for k in lisa.LINKS}
    times = np.arange(maker.samples) / 4.0
    delays = {k: rng.uniform(8.2, 8.4) + rng.uniform(-3e-8, 3e-8) * times for k in lisa.LINKS}
    errors = []
    for name in ("X1", "Y1", "Z1", "X2", "Y2", "Z2"):
        built = getattr(michelson, f"{name}_ETA").build({f"d_{k}": v for k, v in delays.items()}, 4)
        theirs = built({f"eta_{k}": v for k, v in links.items()})
        ours = lisa.michelson(links, lisa.Arms(delays, 4.0), name[0], int(name[1]), "velocity")
        errors.append(rms(ours - theirs) / rms(theirs))
    print(f"against pytdi, worst of six combinations: {max(errors):.1e}")
    for label, extra in (("fixed", {"arm_rates": dict.fromkeys(lisa.LINKS, 0)}), ("changing", {})):
        data = lisa.simulate(rng, noise=lisa.Noise(0, 0, 0, 30), **extra).constellation
        for generation in (1, 2):
            x = data.michelson("X", generation)
            f, one = welch(np.where(np.isnan(x), np.nan, data.recording["link_12"]), 0.25, 32)
            ratio = np.sqrt(one / welch(x, 0.25, 32)[1])[(f > 3e-4) & (f < 0.099)]
            print(f"laser suppression, {label} arms, X{generation}: at least {ratio.min():.1e}")


def nulls(runs=200):
    seconds = {"12": 8, "21": 8, "13": 9, "31": 9, "23": 8, "32": 8}
    yaw = [each for each in lisa.tilt_couplings() if "phi" in each.name]
    rng, found = np.random.default_rng(1), {}
    for _ in range(runs):
        channels = {
            f"{kind}_{k}": rng.normal(size=8000) for kind in ("link", "phi_rate") for k in seconds
        }
        data = lisa.Constellation(btm.Recording(channels, 4.0), seconds, "velocity")
        x = lisa.combine(data, yaw)
        cases = {
            "bare X2": (x.plain, "X", []),
            "notches alone": (x.plain, "X", x.notches),
            "flattened and notched": (x.recording, x.target, x.notches),
        }
        for label, (recording, target, notches) in cases.items():
            model = btm.Model(recording, target, band=(0.01, 1.5), max_delay=0, notches=notches)
            fit = btm.maximize(btm.Phi(model))
            found.setdefault(label, []).extend(pulls(fit, dict.fromkeys(x.signals, 0)))
    for label, values in found.items():
        print(f"{label}: rms of error / error bar {rms(values):.2f} ({len(values)} values)")


def stiffness(runs=100):
    found = []
    for seed in range(1, runs + 1):
        run = lisa.simulate(np.random.default_rng(seed))
        x = lisa.combine(run.constellation, lisa.stiffness_couplings())
        like = statistic(x, (3e-4, 0.1))
        found += pulls(btm.maximize(like), x.expected(run.truth))
        if seed == 1:
            ax = figure(Figure(), 8, 4.4).add_subplot()
            save(plot_requirement(btm.sample(like, seed=seed), x, ax), "requirement")
    print(f"{len(found)} errors / error bars: mean {np.mean(found):.2f}, rms {rms(found):.2f}")


def survival(runs=20):
    tone, ratios = lisa.Wave(lisa.Monochromatic(2e-3, 6e-20, 3e-20), 0.9, 1.0), []
    silent = lisa.simulate(np.random.default_rng(0), wave=tone, noise=lisa.Noise(0, 0, 0, 0))
    template = silent.constellation.michelson()
    for seed in range(runs):
        run = lisa.simulate(np.random.default_rng(seed), wave=tone)
        x = lisa.combine(run.constellation, lisa.stiffness_couplings())
        residual = x.subtract(btm.maximize(statistic(x, (3e-4, 0.1))).amplitudes)["X"]
        known = np.isfinite(residual)
        weights = np.hanning(known.sum()) * template[known]
        ratios.append(weights @ residual[known] / (weights @ template[known]))
    print(f"amplitude kept: mean {np.mean(ratios):.4f}, {min(ratios):.4f} to {max(ratios):.4f}")


def write_orbits(path):
    """Write unequal arms that change by up to 9 m/s, in the layout of an orbit file."""
    times = np.arange(12)[:, None] * 5e4
    rates = np.array([3e-8, 1e-8, -2e-8, -2e-8, 1e-8, 3e-8])
    with h5py.File(path, "w") as file:
        file.attrs.update(version="2.3", size=len(times), dt=5e4, t0=0.0)
        file["tps/ppr"] = [8.3324, 8.3028, 8.3845, 8.3837, 8.3045, 8.3316] + rates * times
        file["tps/d_ppr"] = rates + 0 * times
        file["tcb/delta_tau"] = np.zeros((len(times), 3))


def fit_file(path, band=(3e-3, 1.0)):
    x = lisa.combine(lisa.read_lisainstrument(path), lisa.tilt_couplings())
    result = btm.sample(statistic(x, band), seed=1)
    noise = lisa.read_tilt_noise(path)
    draws = lisa.undo_attenuation(x, result.amplitudes, noise, result.noise(), band)
    return x, result, draws, x.expected(lisa.read_tilt_coefficients(path))


def instrument(runs=6):
    with tempfile.TemporaryDirectory() as folder:
        simulate = partial(simulated, folder)
        twin = lisa.read_lisainstrument(simulate(1, ttl_coeffs=(0.0, 0.0, 0.0, 0.0))).michelson()
        total = 0.0
        for seed in range(1, runs + 1):
            x, result, draws, truth = fit_file(simulate(seed))
            total += squared_distance(draws, truth)
            codes = [warning.code for warning in result.warnings]
            print(f"seed {seed}: chi-squared {squared_distance(draws, truth):.1f} on 12 {codes}")
            if seed == 1:
                compare(x, result, draws, truth, twin)
        print(f"in all: chi-squared {total:.1f} on {12 * runs}")
        before = after = 0.0
        for seed in range(runs + 1, runs + 5):
            _, result, draws, truth = fit_file(simulate(seed, dws_asds=7e-10))
            before += squared_distance(result.amplitudes, truth)
            after += squared_distance(draws, truth)
        print(f"noisy sensors: chi-squared on 48 is {before:.1f} as fitted, {after:.1f} corrected")


def simulated(folder, seed, size=40_000, **settings):
    from lisainstrument import Instrument

    logging.getLogger("lisainstrument").setLevel(logging.ERROR)
    write_orbits(orbits := f"{folder}/orbits.h5")
    # The simulator's own ttl_coeffs="random" takes no notice of its seed.
    drawn = np.random.default_rng(seed).uniform(-2.3e-3, 2.3e-3, (4, 6)).tolist()
    settings.setdefault("ttl_coeffs", tuple(dict(zip(lisa.LINKS, r, strict=True)) for r in drawn))
    made = Instrument(size=size, seed=seed, orbits=orbits, **settings)
    made.export_hdf5(path := f"{folder}/run-{size}.h5", overwrite=True)
    return path


def tilt(runs=10):
    for sensors, asd in (("default", 7e-8 / 335), ("three times as noisy", 3 * 7e-8 / 335)):
        total, worst = 0.0, 0.0
        for seed in range(1, runs + 1):
            with tempfile.TemporaryDirectory() as folder:
                fit = lisa.fit_tilt(simulated(folder, seed, dws_asds=asd), seed=seed)
            total += (own := squared_distance(fit.amplitudes, fit.simulated))
            worst = max(worst, *(draws.std() for draws in fit.amplitudes.values()))
            print(f"seed {seed}: {own:.1f} on 24", [w.code for w in fit.warnings], flush=True)
        print(f"{sensors}: chi-squared {total:.0f} on {24 * runs}, errors to {1e3 * worst:.3f}")


def tilt_wave(frequency=0.012, shift=3e-21):
    """Set a run with a wave against the same run without it, before and after the cleaning."""
    phases = 2 * np.pi * frequency * np.arange(40_000) / 4
    with tempfile.TemporaryDirectory() as folder:
        quiet = lisa.fit_tilt(path := simulated(folder, 1), seed=1)
        with h5py.File(path, "r+") as file:
            for number, link in enumerate(lisa.LINKS):
                for beat in ("carrier", "usb"):
                    series = file[f"debug/sci_{beat}_fluctuations/{link}"]
                    series[:] += 2.816e14 * shift * np.sin(phases + number**2)
        loud = lisa.fit_tilt(path, seed=1)
    for name in "XYZ":
        put = np.nan_to_num(loud.before[name] - quiet.before[name])
        kept = np.nan_to_num(loud.cleaned[name] - quiet.cleaned[name])
        print(f"{name}: {kept @ put / (put @ put):.5f} of the wave is left")
    print(f"chi-squared {squared_distance(loud.amplitudes, loud.simulated):.1f} on 24")
    save(quiet.plot(Figure()), "tilt")


def tilt_growth(day=345_600):
    with tempfile.TemporaryDirectory() as folder:
        fits = (partial(lisa.fit_tilt, simulated(folder, 1, size)) for size in (day // 10, day))
        common.print_growth(*fits, at_most=12)


def compare(x, result, draws, truth, twin):
    residual = x.subtract(result.amplitudes)["X"]
    both = np.isfinite(residual + twin)
    edges, power = 4e-3 * 2.0 ** np.arange(9), {}
    for label, series in {"X2": x.plain["X"], "residual": residual, "no coupling": twin}.items():
        f, psd = welch(series[both], 4.0, 12)
        power[label] = np.histogram(f, edges, weights=psd / (2 * np.pi * f) ** 4)[0]
    for label in ("X2", "residual"):
        print(
            f"{label} over no coupling, by octave:",
            np.sqrt(power[label] / power["no coupling"]).round(3),
        )
    values = 1e3 * np.array([draws[name] - true for name, true in truth.items()])
    print("errors in mm/rad:", values.std(axis=1).round(3))
    print(f"largest truth {1e3 * max(map(abs, truth.values())):.1f} mm/rad")


PARTS = {
    f.__name__: f
    for f in (link, wave, tdi, nulls, stiffness, survival, instrument, tilt, tilt_wave, tilt_growth)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    for name in names:
        print(f"\n{name}", flush=True)
        PARTS[name]()
