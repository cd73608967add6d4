"""What the timing scripts share. Import it before NumPy: it holds every library to one thread."""

import os
import platform
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL", "NUMBA")})
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

import tracemalloc

import numpy as np

import bayes_tm as btm
from bayes_tm.instruments.generic import Simulation, random_experiment

DAY = 86_400
BAND = (1e-4, 0.1)
MAX_DELAY = 10.0

# On a shared machine, CPU seconds stay comparable where wall seconds do not.
ON_CPU = os.environ.get("BENCHMARK_CLOCK") == "cpu"
clock = time.process_time if ON_CPU else time.perf_counter


def one_day(signals: int, seed: int = 1, days: int = 1) -> Simulation:
    """Simulate coupled signals at 1 Hz, in noise that rises as f^-2 below 3 mHz."""
    return random_experiment(np.random.default_rng(seed), signals, days * DAY)


def arrays(simulation: Simulation) -> dict[str, np.ndarray]:
    """Return the channels as a user holds them, the target ``x`` first."""
    return {name: np.array(simulation.recording[name]) for name in simulation.recording.names}


def true_values(simulation: Simulation) -> np.ndarray:
    """Return the amplitudes, then the delays."""
    truth = simulation.truth.values()
    return np.array([signal[kind] for kind in ("amplitude", "delay") for signal in truth])


def posterior(channels: dict[str, np.ndarray], fs: float, seed: int = 1, **model) -> btm.Result:
    """Go from arrays to 2,000 effective samples, and refuse to time a run that fell short."""
    like = btm.Phi(btm.Model(btm.Recording(channels, fs), "x", **model))
    result = btm.sample(like, seed=seed, progress=False)
    if not result.diagnostics.converged:
        raise SystemExit(f"bayes_tm did not converge, so it has no time: {result.diagnostics}")
    return result


def findings(result: btm.Result) -> list[str]:
    """Work out the noise spectrum and run the checks, which a `Result` does on first use."""
    result.noise()
    return sorted({warning.code for warning in result.warnings})


def warm_up() -> None:
    """Run one tiny fit, so that no import falls inside a timing."""
    findings(posterior(arrays(random_experiment(np.random.default_rng(0), 2, 2048)), 1.0))


def timed(work: Callable, *args, **kwargs) -> tuple:
    """Return the seconds that a call takes, and its value."""
    start = clock()
    value = work(*args, **kwargs)
    return clock() - start, value


def in_turn(works: Sequence[Callable], rounds: int = 7, seconds: float = 0.1) -> list[float]:
    """Return each call's median time. They take turns, so that a change of load hits all alike."""
    repeats = [max(1, int(seconds / max(timed(work)[0], 1e-6))) for work in works]
    times = np.empty((rounds, len(works)))
    for row in times:
        for column, (work, count) in enumerate(zip(works, repeats, strict=True)):
            start = clock()
            for _ in range(count):
                work()
            row[column] = (clock() - start) / count
    return np.median(times, axis=0).tolist()


def verdict(value: float, at_least: float | None = None, at_most: float | None = None) -> str:
    if at_least is not None:
        return f">= {at_least:,g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        return f"<= {at_most:,g}: {'met' if value <= at_most else 'MISSED'}"
    return "none"


def print_table(header: Sequence[str], rows: Sequence[Sequence]) -> None:
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
    print(flush=True)


def print_heading(description: str, *peers: str) -> None:
    """Print what a script measures, and on what."""
    processor, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if listing.exists():
        names = [line for line in listing.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    load = f", load {os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else ""
    packages = ", ".join(f"{p} {version(p)}" for p in ("bayes-tm", "numpy", "scipy", *peers))
    print(description.strip(), end="\n\n")
    print(f"{processor}, {os.cpu_count()} cores, one thread used{load}")
    print(f"Python {platform.python_version()}, {packages}")
    print(
        "Times are CPU time." if ON_CPU else "Times are wall time (BENCHMARK_CLOCK=cpu for CPU).",
        end="\n\n",
        flush=True,
    )


def print_growth(small: Callable, large: Callable, at_most: float, rounds: int = 1) -> None:
    """Print what ten times the data cost. Memory is traced in a run of its own, which is slower."""
    costs = []
    for work in (small, large):
        seconds = min(timed(work)[0] for _ in range(rounds))
        tracemalloc.start()
        work()
        costs.append([seconds, tracemalloc.get_traced_memory()[1]])
        tracemalloc.stop()
    for what, ratio in zip(("time", "memory"), np.divide(*costs[::-1]), strict=True):
        told = verdict(ratio, at_most=at_most)
        print(f"Ten times the samples take {ratio:.1f} times the {what}: {told}")
