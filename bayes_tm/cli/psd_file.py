"""What the file that ``--psd`` names stands for."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_tm.cli.inputs import reading_options
from bayes_tm.cli.output import print_warnings
from bayes_tm.data import read
from bayes_tm.data.formats.spectrum import read_spectrum
from bayes_tm.errors import InputError
from bayes_tm.inference.results.noise import COLUMNS, NoiseSpectrum


def read_psd(args: argparse.Namespace) -> Any:
    """Return a table of frequencies and PSD values, or else the file as a noise-only recording."""
    path, options = args.psd, reading_options(args)
    found = read_spectrum(path, **options)
    if found is None:
        return read(path, **options)
    named, lost = found
    print_warnings([replace(w, message=f"In {path!r}, {w.message}") for w in lost])
    if set(COLUMNS) <= set(named):
        return NoiseSpectrum(**{key: named[key] for key in COLUMNS}, unit="")
    for kind, power in (("psd", 1), ("asd", 2)):
        if kind in named:
            return np.array([named["frequency"], named[kind] ** power])
    raise InputError(
        f"{path!r} has a column of frequencies, but none named 'psd' (power per Hz) or 'asd' (its "
        "square root). Name the column, so that the two cannot be confused."
    )
