"""Reading a measurement file of lisainstrument, the mission's simulator. Only h5py is needed."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from bayes_tm.arrays import Floats, Spectrum
from bayes_tm.data import Recording
from bayes_tm.errors import InputError
from bayes_tm.files import PathLike, user_path
from bayes_tm.instruments.lisa.aliasing import aliasing_warnings
from bayes_tm.instruments.lisa.arms import LINKS, SPEED_OF_LIGHT, Arms, smooth_ranging
from bayes_tm.instruments.lisa.beat_notes import (
    INTERFEROMETERS,
    Benches,
    clock_differences,
    intermediary,
)
from bayes_tm.instruments.lisa.clocks import Clocks, delay_pair
from bayes_tm.instruments.lisa.constellation import Constellation, checked_cutoff


def read_lisainstrument(
    path: PathLike, cutoff: float | None = None, remove_clock_noise: bool = True
) -> Constellation:
    """Return the six link velocities (m/s) and the tilt rates that `tilt_couplings` names.

    The links are the intermediary variables η, formed from the beat-note fluctuations: free of
    bench motion, and with one laser to a spacecraft. The light times are the measured
    pseudo-ranges, smoothed, which also take up the offsets between the three clocks.

    The times are the simulator's own. Its filter is causal, so every channel lags them by the
    file's ``aafilter_group_delay``.

    Parameters
    ----------
    path : str or path
        A file from ``Instrument.export_hdf5`` of lisainstrument 2.3.
    cutoff : float, optional
        In Hz. By default a quarter of the sampling rate: above that, the simulator's default
        anti-aliasing filter lets laser noise fold back. If the file's own filter lets it fold back
        under the cutoff, the recording carries the warning ``aliased`` into any fit.
    remove_clock_noise : bool, default True
        Take the measured clock noise out of every TDI combination.

    Returns
    -------
    Constellation
    """
    with _opened(path) as (file, settings):

        def read(name: str) -> Benches:
            # A series that never changes, as when its noise is off, is stored as one number.
            return {k: np.full(settings["size"], file[f"{name}/{k}"][()], float) for k in LINKS}

        if settings["prn_ambiguity"]:
            raise InputError(
                f"the ranging in {str(path)!r} repeats every {settings['prn_ambiguity']:g} m, so "
                "it does not give the light times. Simulate with prn_ambiguity=None."
            )
        fs, start = settings["fs"], settings["t0"]
        wavelength = SPEED_OF_LIGHT / settings["central_freq"]
        arms = Arms({k: smooth_ranging(v, fs) for k, v in read("mprs").items()}, fs)
        carriers = {name: read(f"debug/{name}_carrier_fluctuations") for name in INTERFEROMETERS}
        links = intermediary(carriers, partial(arms.delay, quantity="velocity"))
        channels = {f"link_{k} [m/s]": wavelength * links[k] for k in LINKS}
        for angle in ("phi", "eta"):
            channels |= {
                f"{angle}_rate_{k} [rad/s]": v for k, v in read(f"sci_dws_{angle}s").items()
            }
        clocks = None
        if remove_clock_noise and any(settings["clock_asds"].values()):
            sidebands = {
                name: {
                    k: v - carriers[name][k]
                    for k, v in read(f"debug/{name}_usb_fluctuations").items()
                }
                for name in ("sci", "ref")
            }
            differences = clock_differences(sidebands, settings["modulation_freqs"], arms)
            beats = {
                name: {
                    k: np.array([-wavelength * beat, np.zeros_like(beat)])
                    for k, beat in read(f"debug/{name}_carrier_offsets").items()
                }
                for name in INTERFEROMETERS
            }
            clocks = Clocks(
                differences, intermediary(beats, partial(delay_pair, arms, differences))
            )
        taps, upsampling = settings["aafilter_coeffs"], settings["physics_upsampling"]
    cutoff = checked_cutoff(fs / 4 if cutoff is None else cutoff, fs)
    warnings = aliasing_warnings(taps, upsampling, fs, cutoff)
    recording = Recording(channels, fs, start, warnings=warnings)
    return Constellation(recording, arms.light_times, "velocity", cutoff, clocks)


def read_tilt_coefficients(path: PathLike) -> dict[str, float]:
    """Return the coefficients (m/rad) that a file was simulated with, by `tilt_couplings` name.

    Parameters
    ----------
    path : str or path
        A file from ``Instrument.export_hdf5`` of lisainstrument 2.3.

    Returns
    -------
    dict of str to float
    """
    with _opened(path) as (_, settings):
        if settings.get("ttl_file"):
            raise InputError(
                f"{str(path)!r} was simulated with coefficients that change in time, so it has "
                f"no single set: they are in {settings['ttl_file']!r}."
            )
        return {
            f"{side}_{angle}_{link}": float(settings[f"ttl_coeffs_{side}_{angle}s"][link])
            for side in ("local", "distant")
            for angle in ("phi", "eta")
            for link in LINKS
        }


def read_tilt_noise(path: PathLike) -> dict[str, Spectrum]:
    """Return the PSD of the sensing noise in each tilt rate, for `undo_attenuation`.

    Parameters
    ----------
    path : str or path
        A file from ``Instrument.export_hdf5`` of lisainstrument 2.3.

    Returns
    -------
    dict of str to callable
        By witness, the one-sided PSD in (rad/s)²/Hz as a function of frequency in Hz.
    """
    with _opened(path) as (_, settings):
        return {
            f"{angle}_rate_{link}": partial(_white_angle, settings["dws_asds"][link])
            for angle in ("phi", "eta")
            for link in LINKS
        }


def _white_angle(asd: float, frequencies: Floats) -> Floats:
    return (2 * np.pi * frequencies * asd) ** 2


@contextmanager
def _opened(path: PathLike) -> Iterator[tuple[Any, dict[str, Any]]]:
    import h5py

    try:
        with h5py.File(user_path(path), "r") as file:
            if not (version := str(file.attrs["version_format"])).startswith("2."):
                raise KeyError(f"its format is that of version {version}")
            yield file, json.loads(file.attrs["metadata_json"])
    except OSError as error:
        raise InputError(
            f"cannot read {str(path)!r} as HDF5: {error}. Give a file from Instrument.export_hdf5."
        ) from error
    except (KeyError, json.JSONDecodeError) as error:
        raise InputError(
            f"{str(path)!r} is not laid out as lisainstrument 2.3 writes its measurements: "
            f"{error}. Give a file from that version's Instrument.export_hdf5."
        ) from error
