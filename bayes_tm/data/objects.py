"""Recordings from the containers of other Python packages, which are told by their attributes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from bayes_tm.data.attributes import UNWRITTEN, decoded, timing_scalar, unit_of, with_unit
from bayes_tm.data.column import Column
from bayes_tm.data.frames import check_row_numbers, from_frame, pandas_values
from bayes_tm.data.join import join_within
from bayes_tm.data.lookup import listed
from bayes_tm.data.names import is_time_name, mentions_time, seconds_per
from bayes_tm.data.options import Options, as_names
from bayes_tm.data.recording import Recording
from bayes_tm.data.series import Series, from_series, stamped_series
from bayes_tm.data.stated import agreed_rate, rate_of_step, with_stated_rate
from bayes_tm.data.table import is_called, part_options, to_recording
from bayes_tm.data.vectors import arrays_left_out, from_arrays, make_column, sample_number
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
) -> Recording:
    """Return ``data`` as a `Recording`.

    It may be one already, or a mapping of arrays, a pandas DataFrame or Series, an xarray Dataset
    or DataArray, or a GWpy TimeSeries or a dict of them. Times come from the index, the
    coordinate or a time column; without any, give ``fs`` in Hz. The options are those of `read`.
    """
    chosen, markers = as_names(channels), as_names(missing) or ()
    options = Options(fs, time, time_unit, date_order, decimal, None, chosen, markers)
    if isinstance(data, Recording):
        if options != Options(fs) or agreed_rate(data.fs, options) != data.fs:
            raise InputError(f"{data!r} already has its rate and channels: give no options.")
        return data
    if _is_gwpy(data):
        return _from_mapping({data.name or "col1": data}, options)
    if _is_xarray(data):
        return _from_xarray(data, options)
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
        "give a Recording, a mapping of names to arrays, a pandas DataFrame, an xarray Dataset or "
        "GWpy time series."
    )


def _is_gwpy(data: Any) -> bool:
    return all(hasattr(type(data), name) for name in ("x0", "dx", "xunit", "unit", "value"))


def _is_xarray(data: Any) -> bool:
    return hasattr(type(data), "dims") and hasattr(type(data), "coords")


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc") and hasattr(data, "ndim")  # An astropy table has iloc too.


def _from_mapping(data: dict[str, Any], options: Options) -> Recording:
    if all(map(_is_gwpy, data.values())):
        series = [_gwpy_series(str(name), value, options) for name, value in data.items()]
        return from_series(series, options, "GWpy series")
    if any(map(_is_gwpy, data.values())):
        raise InputError("the mapping mixes GWpy series with plain arrays: give one kind only.")
    arrays = dict(_plain(key, value, options) for key, value in data.items())
    vectors = {header: array for header, array in arrays.items() if array.size > 1}
    clocks = sum(map(mentions_time, vectors))
    indexes = [i for value in data.values() if (i := _index(value, options)) is not None]
    if len({array.shape for array in vectors.values()}) > 1 and (indexes or clocks < 2):
        shapes = ", ".join(f"{key!r} has {array.shape}" for key, array in arrays.items())
        raise InputError(f"channels differ in length: {shapes}. Cut them to one span.")
    if not indexes:
        return from_arrays(arrays, options, "arrays")
    if any(array.ndim > 1 for array in vectors.values()):
        raise InputError("the mapping mixes series with matrices: give each column a name.")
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
    elif _is_xarray(value) and hasattr(value, "ndim"):
        unit = _carried_unit(value.data) or unit_of(value.attrs)
        array = _xarray_values(name, value, options)
    else:
        unit, value = _carried_unit(value), getattr(value, "magnitude", value)
        try:
            array = value if np.ma.isMaskedArray(value) else np.asarray(value)
            if hasattr(value, "unmasked"):  # astropy's masks are not NumPy's
                array = np.ma.masked_array(array, np.asarray(value.mask))
        except (ValueError, TypeError) as error:
            raise InputError(f"channel {name!r} is not an array of numbers: {error}") from error
    if array.size == 1:
        return name, timing_scalar(name, array, unit, options)
    return name if array.dtype.kind in "MmO" else with_unit(name, unit), array


def _carried_unit(quantity: Any) -> str:
    for name in ("unit", "units"):
        if (unit := getattr(quantity, name, None)) is not None and not np.ndim(unit):
            return str(unit).removeprefix("dimensionless")
    return ""


def _index(value: Any, options: Options) -> Any:
    """Return what a pandas series or an xarray vector has along its length, if anything."""
    if _is_pandas(value) and value.ndim == 1:
        return value.index
    if _is_xarray(value) and value.ndim == 1 and value.dims[0] in value.coords:
        import pandas as pd

        header, values = _plain(str(value.dims[0]), value[value.dims[0]], options)
        return pd.Index(values, name=header)
    return None


def _gwpy_series(name: str, series: Any, options: Options) -> Series:
    try:
        start = float(series.x0.to("s").value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name!r} is not a time series: {error}") from error
    unit = str(series.unit or "")
    if options.time is False and options.fs:
        return Series(name, unit, series.value, options.fs, start)
    # Given times and no step, GWpy has no dx, or one with all the rounding of two GPS times.
    times, step = getattr(series, "_xindex", None), getattr(series, "_dx", None)
    stamped = times is not None and len(times) > 1 and series.value.ndim == 1
    if stamped and (step is None or step == series.xindex[1] - series.xindex[0]):
        return stamped_series(name, unit, series.value, series.xindex.to("s").value, 1.0, 0.0)
    return Series(name, unit, series.value, rate_of_step(float(series.dx.to("s").value)), start)


def _from_xarray(data: Any, options: Options) -> Recording:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="col1" if data.name is None else data.name)
    nodes = (
        {n.path.strip("/"): n.to_dataset() for n in data.subtree}
        if hasattr(data, "subtree")
        else {"": data}
    )
    axes = [(path, d) for path, node in nodes.items() for d in _time_dimensions(node, options)]
    if not axes:
        raise InputError(
            f"the dataset has the dimensions {list(data.sizes)}: give variables along one time "
            "dimension, and name it 'time'."
        )
    if len(axes) == 1:
        return _along(nodes[axes[0][0]], axes[0][1], options, ["xarray dataset"])
    parts, others = {}, []
    for path, node in nodes.items():
        own = [d for at, d in axes if at == path]
        others += [
            str(k)
            for k, v in node.data_vars.items()
            if v.ndim and v.dims not in [(d,) for d in own]
        ]
        for dimension in own:
            part = node.drop_vars(
                [k for k, v in node.variables.items() if v.ndim and v.dims != (dimension,)]
            )
            wanted = [
                k
                for k in part.data_vars
                if any(is_called(str(k), n) for n in options.channels or ())
            ]
            if wanted or options.channels is None:
                clocks = [str(k) for k in part.variables if _is_time(str(k), part[k], options)]
                key = path if len(own) == 1 and path else f"{path}/{dimension}".lstrip("/")
                parts[key] = _along(part, dimension, part_options(options, clocks), [])
    if not parts:
        names = [str(name) for node in nodes.values() for name in node.data_vars]
        raise InputError(
            f"none of {options.channels} is a series in time. The variables are {listed(names)}."
        )
    whole = join_within(
        parts, ["xarray dataset"], arrays_left_out(others, "are not series in time")
    )
    return whole if options.channels is None else whole.select(options.channels)


def _is_time(name: str, variable: Any, options: Options) -> bool:
    timelike = mentions_time(name) or seconds_per(unit_of(variable.attrs)) is not None
    named = is_called(name, options.time) or (is_time_name(name) and name != "T")
    return variable.ndim == 1 and (
        named
        or variable.dtype.kind == "M"
        or (variable.dims == (name,) and (timelike or variable.dtype.kind == "m"))
    )


def _time_dimensions(data: Any, options: Options) -> list[Any]:
    """Return the dimensions along which a dataset has series in time."""
    along = list(dict.fromkeys(v.dims[0] for v in data.data_vars.values() if v.ndim == 1))
    timed = {v.dims[0] for name, v in data.variables.items() if _is_time(str(name), v, options)}
    named = [d for d in along if d == options.time or is_time_name(str(d))]
    return (
        along if len(along) == 1 else [d for d in along if d in timed] or named[: len(named) == 1]
    )


def _along(data: Any, dimension: Any, options: Options, notes: list[str]) -> Recording:
    variables = {str(k): v for k, v in {**data.coords, **data.data_vars}.items()}
    coordinates = set(map(str, data.coords))
    columns: list[Column] = []
    others, scalars = [], dict(data.attrs)
    for name, variable in variables.items():
        if variable.ndim == 0:
            scalars[f"/{name}"] = _plain(name, variable, options)[1]
        elif variable.dims != (dimension,):
            others += [name] * (name not in coordinates)
        elif name not in coordinates or is_time_name(name) or name in (options.time, dimension):
            header, values = _plain(name, variable, options)
            column = make_column(header, len(columns), values, options)
            meant = is_time_name(name) or header != name or column.is_dated or name == options.time
            if meant or name not in coordinates:
                columns.append(column)
            elif column.whole and options.time is None and not any(map(is_time_name, variables)):
                check_row_numbers(values, "drop_vars()")
    if dimension not in coordinates:  # Beside times, a variable's own rate may be out of date.
        for name, variable in data.data_vars.items():
            scalars |= {f"{name}/{key}": value for key, value in variable.attrs.items()}
    options, start = with_stated_rate(scalars, options)
    warnings = arrays_left_out(others, "are not series in time")
    return to_recording(columns, options, sample_number, warnings, notes, start)


def _xarray_values(name: str, variable: Any, options: Options) -> Any:
    """Return a variable's values, with whatever xarray has left undecoded applied."""
    values, attributes = variable.to_numpy(), dict(variable.attrs)
    packed = {"scale_factor", "add_offset", "_Unsigned"} & set(variable.encoding)
    # A valid range is of the stored numbers, which are gone once they are unpacked. Arithmetic
    # drops the encoding that would show this, and leaves whole numbers as the range of floats.
    ranges = [
        np.asarray(v).dtype.kind for k, v in attributes.items() if str(k).startswith("valid_")
    ]
    if packed or (not variable.encoding and values.dtype.kind == "f" and set(ranges) <= set("iu")):
        attributes = {k: v for k, v in attributes.items() if not str(k).startswith("valid_")}
    if values.dtype.kind == "f" and values.itemsize > 2 and (values == UNWRITTEN).any():
        values = np.where(values == UNWRITTEN, np.nan, values)
    return decoded(name, values, attributes, dates=options.time is not False and values.size > 1)
