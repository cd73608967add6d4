"""Time and memory of the readers, at one day and at ten days of four channels at 10 Hz.

    python benchmarks/reading.py [--days 1] [--pieces]

With --pieces, files of 50 and 500 days at 1 Hz (text: a tenth of that) are cut by days, and every
piece is read. Each figure comes from a fresh process: processor time, and the growth of its peak
memory. The files need about 2 GB in the temporary folder. Linux and macOS only.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.special  # noqa: F401  (imported here so that no case is charged for it)

from bayes_tm.data import decimate, read
from bayes_tm.data.formats.pieces import cut

FS, CHANNELS, START = 10, 4, 1_337_089_517
BLOCK = 86_400
CASES = {
    "CSV, pandas.read_csv": ("seconds.csv", pd.read_csv),
    "CSV": ("seconds.csv", read),
    "CSV with ISO dates": ("dates.csv", read),
    "HDF5": ("series.h5", read),
    "HDF5, decimated by 25": ("series.h5", lambda p: decimate(read(p), 25)),
}


def by_days(path):
    return sum(len(piece.read()) for piece in cut(path, BLOCK))


LONG = {
    "HDF5 with a rate": "rate.h5",
    "HDF5 with times": "times.h5",
    "NumPy": "records.npy",
    "Parquet": "table.parquet",
    "CSV": "table.csv",
}
PIECES = {f"{kind}, cut and read": (name, by_days) for kind, name in LONG.items()}
PIECES |= {f"{kind}, cut only": (name, lambda p: cut(p, BLOCK)) for kind, name in LONG.items()}


def write_long(path, days):
    """Write a day at a time, in the format of the path's name."""
    day = pd.DataFrame(np.random.default_rng(0).normal(size=(BLOCK, CHANNELS))).add_prefix("x")
    count = max(days // 10, 1) if path.suffix == ".csv" else days
    frames = (day.assign(time=START + BLOCK * k + np.arange(float(BLOCK))) for k in range(count))
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.attrs.update({"fs": 1.0} if path.stem == "rate" else {})
            for k, frame in enumerate(frames):
                for name in day if path.stem == "rate" else frame:
                    dataset = file.require_dataset(name, (days * BLOCK,), float)
                    dataset[k * BLOCK : (k + 1) * BLOCK] = frame[name]
    elif path.suffix == ".npy":
        kind = np.dtype([(name, float) for name in [*day, "time"]])
        records = np.lib.format.open_memmap(path, "w+", kind, (days * BLOCK,))
        for k, frame in enumerate(frames):
            records[k * BLOCK : (k + 1) * BLOCK] = frame.to_records(index=False)
    elif path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        schema = pa.schema([(name, pa.float64()) for name in [*day, "time"]])
        with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
            for frame in frames:
                writer.write_table(pa.Table.from_pandas(frame, schema))
    else:
        cells = day.to_csv(header=False, index=False, float_format="%.9e").splitlines()
        with open(path, "w") as file:
            file.write(",".join(["time", *day]) + "\n")
            for k in range(count):
                file.writelines(f"{t},{c}\n" for t, c in enumerate(cells, START + BLOCK * k))


def write(folder, rows):
    values = np.random.default_rng(0).normal(size=(BLOCK, CHANNELS))
    cells = [",".join(f"{value:.9e}" for value in row) for row in values]
    names = [f"x{k}" for k in range(CHANNELS)]
    with open(folder / "seconds.csv", "w") as seconds, open(folder / "dates.csv", "w") as dates:
        for file in (seconds, dates):
            file.write(",".join(["time", *names]) + "\n")
        for first in range(0, rows, BLOCK):
            ticks = START * FS + np.arange(first, min(first + BLOCK, rows))
            calendar = (ticks * (1000 // FS)).astype("datetime64[ms]").astype(str)
            for file, stamps in ((seconds, ticks / FS), (dates, calendar)):
                file.writelines(f"{t},{c}\n" for t, c in zip(stamps.tolist(), cells, strict=False))
    with h5py.File(folder / "series.h5", "w") as file:
        file.attrs["fs"] = FS
        for name, column in zip(names, values.T, strict=True):
            file[name] = np.resize(column, rows)


def peak_memory():
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would start from the parent's peak.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(case, folder):
    name, function = (CASES | PIECES)[case]
    memory, clock = peak_memory(), time.process_time()
    function(folder / name)
    print(json.dumps([time.process_time() - clock, peak_memory() - memory]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=float, default=1, help="length of the shorter record")
    parser.add_argument("--pieces", action="store_true", help="read long files piece by piece")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        return measure(args.measure[0], Path(args.measure[1]))

    rows = round(args.days * 86_400 * FS)
    cases = PIECES if args.pieces else CASES
    results = {case: [] for case in cases}
    for factor, name in product((1, 10), LONG.values() if args.pieces else [None]):
        with tempfile.TemporaryDirectory() as folder:
            if name:
                write_long(Path(folder, name), round(50 * args.days * factor))
            else:
                write(Path(folder), factor * rows)
            for case in (case for case in cases if name in (None, cases[case][0])):
                command = [sys.executable, __file__, "--measure", case, folder]
                results[case].append(json.loads(subprocess.check_output(command)))
    print("| file | time, s | ten times longer | ratio | memory, MB | ten times longer | ratio |")
    print("|---|---|---|---|---|---|---|")
    for case, ((t1, m1), (t10, m10)) in results.items():
        print(
            f"| {case} | {t1:.2f} | {t10:.2f} | {t10 / t1:.1f} "
            f"| {m1 / 1e6:.0f} | {m10 / 1e6:.0f} | {m10 / max(m1, 1):.1f} |"
        )


if __name__ == "__main__":
    main()
