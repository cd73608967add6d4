"""`as_recording`: telling the containers of other Python packages apart by their attributes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from bayes_tm.data.formats.attributes import carried_unit, labelled
from bayes_tm.data.formats.dataframes import from_frame, pandas_values
from bayes_tm.data.formats.gwpy_series import gwpy_series, is_gwpy
from bayes_tm.data.formats.named_arrays import from_arrays
from bayes_tm.data.formats.seismic import from_traces, is_obspy
from bayes_tm.data.formats.timed_channels import from_series
from bayes_tm.data.formats.xarray_data import from_xarray, is_xarray, xarray_vector
from bayes_tm.data.names import mentions_time
from bayes_tm.data.options import Options, as_names
from bayes_tm.data.recording import Recording
from bayes_tm.data.times.stated_rate import agreed_rate, with_stated_rate
from bayes_tm.errors import InputError


def as_recording(
    data: Any,
    fs: float | None = None,
    *,
    time: str | Literal[False] | None = None,
    time_unit: str | None = None,
    channels: Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str | float] | str | float = (),
    units: Mapping[str, str] | None = None,
) -> Recording:
    """Convert data in memory to a `Recording`.

    Parameters
    ----------
    data : object
        A recording, a mapping of arrays, NumPy records, a pandas DataFrame or Series, an xarray
        Dataset or DataArray, a GWpy TimeSeries or a dict of them, or an ObsPy Stream or Trace.
    fs : float, optional
        The sampling rate in Hz. It is needed if no index, coordinate or column gives the times.
    time, time_unit, channels, date_order, decimal, missing, units : optional
        As for `read`.

    Returns
    -------
    Recording
    """
    chosen, markers = as_names(channels), as_names(missing) or ()
    options = Options(fs, time, time_unit, date_order, decimal, None, chosen, markers)
    recording = _convert(data, options)
    return recording.with_units(units) if units else recording


def _convert(data: Any, options: Options) -> Recording:
    if isinstance(data, Recording):
        if options != Options(options.fs) or agreed_rate(data.fs, options) != data.fs:
            raise InputError(f"{data!r} already has its rate and channels: give no options.")
        return data
    if is_gwpy(data):
        return _from_mapping({data.name or "col1": data}, options)
    if is_obspy(data):
        return from_traces(data, options, "ObsPy traces")
    if is_xarray(data):
        return from_xarray(data, options)
    if _is_pandas(data):
        return from_frame(data.to_frame() if data.ndim == 1 else data, options, "pandas table")
    if isinstance(data, Mapping) and data:
        return _from_mapping({str(key): value for key, value in data.items()}, options)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return from_arrays({"": data}, options, "NumPy records")
    if isinstance(data, str | os.PathLike):
        raise InputError(f"the data are the path {os.fspath(data)!r}: open it with read() first.")
    kind = f"{type(data).__module__.split('.')[0]}.{type(data).__name__}".removeprefix("builtins.")
    raise InputError(
        f"the data are {'an empty' if isinstance(data, Mapping) else 'of type'} {kind}: "
        "give a Recording, a mapping of names to arrays, a pandas DataFrame, an xarray Dataset, "
        "GWpy time series or an ObsPy Stream."
    )


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc") and hasattr(data, "ndim")  # An astropy table has iloc too.


def _from_mapping(data: dict[str, Any], options: Options) -> Recording:
    if all(map(is_gwpy, data.values())):
        series = [gwpy_series(str(name), value, options) for name, value in data.items()]
        return from_series(series, options, "GWpy series")
    if any(map(is_gwpy, data.values())):
        raise InputError("the mapping mixes GWpy series with plain arrays: give one kind only.")
    arrays = dict(_plain(key, value, options) for key, value in data.items())
    vectors = {header: array for header, array in arrays.items() if array.size > 1}
    clocks = sum(map(mentions_time, vectors))
    indexes = [i for value in data.values() if (i := _index(value, options)) is not None]
    matrices = sum(array.ndim > 1 for array in vectors.values())
    if matrices and (indexes or (matrices < len(vectors) and clocks < 2)):
        raise InputError("the mapping mixes series with matrices: give each column a name.")
    if len({array.shape for array in vectors.values()}) > 1 and (indexes or clocks < 2):
        shapes = ", ".join(f"{key!r} has {array.shape}" for key, array in arrays.items())
        raise InputError(f"channels differ in length: {shapes}. Cut them to one span.")
    if not indexes:
        return from_arrays(arrays, options, "arrays")
    if any(not index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "the series have different indexes: convert each with as_recording, then join."
        )
    import pandas as pd

    options, start = with_stated_rate(arrays, options)
    return from_frame(pd.DataFrame(vectors, indexes[0]), options, "indexed series", start)


def _plain(name: str, value: Any, options: Options) -> tuple[str, Any]:
    """Return a header and a NumPy array, with the unit that astropy, Pint or xarray kept."""
    unit = ""
    if _is_pandas(value) and value.ndim == 1:
        array = pandas_values(value)
    elif is_xarray(value) and hasattr(value, "ndim"):
        return xarray_vector(name, value, options)
    else:
        unit, value = carried_unit(value), getattr(value, "magnitude", value)
        try:
            array = value if np.ma.isMaskedArray(value) else np.asarray(value)
            if hasattr(value, "unmasked"):  # astropy's masks are not NumPy's
                array = np.ma.masked_array(array, np.asarray(value.mask))
        except (ValueError, TypeError) as error:
            raise InputError(f"channel {name!r} is not an array of numbers: {error}") from error
    return labelled(name, array, unit, options)


def _index(value: Any, options: Options) -> Any:
    """Return what a pandas series or an xarray vector has along its length, if anything."""
    if _is_pandas(value) and value.ndim == 1:
        return value.index
    if is_xarray(value) and value.ndim == 1 and value.dims[0] in value.coords:
        import pandas as pd

        header, values = _plain(str(value.dims[0]), value[value.dims[0]], options)
        return pd.Index(values, name=header)
    return None
