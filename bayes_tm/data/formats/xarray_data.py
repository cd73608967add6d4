"""Datasets, arrays and trees of xarray."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_tm.arrays import Flags
from bayes_tm.data.formats.absent import absent
from bayes_tm.data.formats.attributes import (
    FILLS,
    PACKING,
    UNWRITTEN,
    carried_unit,
    cell_bounds,
    decoded,
    gaps_in,
    labelled,
    unit_of,
)
from bayes_tm.data.formats.dataframes import check_row_numbers
from bayes_tm.data.formats.named_arrays import arrays_left_out
from bayes_tm.data.join import join_within
from bayes_tm.data.names import is_called, is_time_name, mentions_time, pick, seconds_per
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording
from bayes_tm.data.tables.assemble import to_recording
from bayes_tm.data.tables.columns import Column, make_column, sample_number
from bayes_tm.data.tables.own_clocks import part_options
from bayes_tm.data.times.stated_rate import stated_clock, with_stated_rate
from bayes_tm.errors import InputError

_OFF_A_COUNT = 0.25
"""How far from a whole count single precision may leave a value that xarray has unpacked."""


def is_xarray(data: Any) -> bool:
    return hasattr(type(data), "dims") and hasattr(type(data), "coords")


def from_xarray(data: Any, options: Options) -> Recording:
    """Make a recording of the series along each time dimension, joined if there are several."""
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="col1" if data.name is None else data.name)
    nodes = {"": data}
    if hasattr(data, "subtree"):
        nodes = {node.path.strip("/"): node.to_dataset() for node in data.subtree}
    for path, node in nodes.items():
        edges = cell_bounds({**v.encoding, **v.attrs} for v in node.variables.values())
        nodes[path] = node.drop_vars(edges, errors="ignore")
    axes = [(path, d) for path, node in nodes.items() for d in _time_dimensions(node, options)]
    if not axes:
        raise InputError(
            f"the dataset has the dimensions {list(data.sizes)}: give variables along one time "
            "dimension, and name it 'time'."
        )
    if len(axes) == 1:
        return _along(nodes[axes[0][0]], axes[0][1], options, ["xarray dataset"])

    homes = {(path, str(k)): v.dims for path in nodes for k, v in nodes[path].data_vars.items()}
    timed = [
        (path, k) for (path, k), dims in homes.items() if len(dims) == 1 and (path, *dims) in axes
    ]
    others = [k for (path, k), dims in homes.items() if dims and (path, k) not in timed]
    if options.channels is not None:
        timed, others = [timed[pick(name, [k for _, k in timed])] for name in options.channels], []
    parts = {}
    for path, dimension in dict.fromkeys((home[0], *homes[home]) for home in timed):
        variables = nodes[path].variables.items()
        part = nodes[path].drop_vars([k for k, v in variables if v.dims not in ((), (dimension,))])
        clocks = [str(k) for k in part.variables if _is_time(str(k), part[k], options)]
        own = part_options(options, clocks)
        parts[f"{path}/{dimension}".lstrip("/")] = _along(part, dimension, own, [])
    warnings = arrays_left_out(others, "are not series in time")
    whole = join_within(parts, ["xarray dataset"], warnings)
    return whole if options.channels is None else whole.select(options.channels)


def _is_time(name: str, variable: Any, options: Options) -> bool:
    named = is_called(name, options.time) or (is_time_name(name) and name != "T")
    timelike = mentions_time(name) or seconds_per(unit_of(variable.attrs)) is not None
    axis = variable.dims == (name,) and (timelike or variable.dtype.kind == "m")
    return variable.ndim == 1 and (named or axis or variable.dtype.kind == "M")


def _time_dimensions(data: Any, options: Options) -> list[Any]:
    """Return the dimensions along which a dataset has series in time."""
    along = list(dict.fromkeys(v.dims[0] for v in data.data_vars.values() if v.ndim == 1))
    if len(along) == 1:
        return along
    timed = {v.dims[0] for name, v in data.variables.items() if _is_time(str(name), v, options)}
    named = [d for d in along if d == options.time or is_time_name(str(d))]
    return [d for d in along if d in timed] or (named if len(named) == 1 else [])


def _along(data: Any, dimension: Any, options: Options, notes: list[str]) -> Recording:
    variables = {str(k): v for k, v in {**data.coords, **data.data_vars}.items()}
    coordinates = set(map(str, data.coords))
    columns: list[Column] = []
    others, scalars = [], dict(data.attrs)
    for name, variable in variables.items():
        if variable.ndim == 0:
            scalars[f"/{name}"] = xarray_vector(name, variable, options)[1]
        elif variable.dims != (dimension,):
            others += [name] * (name not in coordinates)
        elif name not in coordinates or is_time_name(name) or name in (options.time, dimension):
            header, values = xarray_vector(name, variable, options)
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
    warnings = arrays_left_out(others if options.channels is None else [], "are not series in time")
    return to_recording(
        columns, options, sample_number, warnings, notes, start, stated_clock(scalars)
    )


def xarray_vector(name: str, variable: Any, options: Options) -> tuple[str, Any]:
    """Return a variable's header, with its unit, and its values."""
    unit = carried_unit(variable.data) or unit_of(variable.attrs)
    return labelled(name, _values(name, variable, options), unit, options)


def _values(name: str, variable: Any, options: Options) -> Any:
    """Return a variable's values, with whatever xarray has left undecoded applied."""
    values, attributes = variable.to_numpy(), dict(variable.attrs)
    if values.dtype.kind == "f" or (values.dtype.kind in "iu" and "_Unsigned" in variable.encoding):
        gaps = absent(values, [UNWRITTEN])
        if not set(PACKING) & set(attributes):  # Else they are as stored, and `decoded` does it.
            gaps |= _gaps_left(values, attributes, variable.encoding)
            attributes = {k: v for k, v in attributes.items() if not str(k).startswith("valid_")}
        values = np.where(gaps, np.nan, values) if gaps.any() else values
    return decoded(name, values, attributes, dates=options.time is not False and values.size > 1)


def _gaps_left(values: Any, attributes: Mapping[str, Any], encoding: Mapping[str, Any]) -> Flags:
    """Flag what xarray does not: numbers out of range, and fill values of another width."""
    packing = {key: encoding[key] for key in (*PACKING, "_Unsigned") if key in encoding}
    stored = _as_stored(values, encoding) if packing else values
    ranges = [
        np.asarray(v).dtype.kind for k, v in attributes.items() if str(k).startswith("valid_")
    ]
    # A valid range is of the stored numbers, and says nothing of values computed from them.
    # Arithmetic drops the encoding, and leaves whole numbers as the range of floats.
    if stored is None or (not encoding and values.dtype.kind == "f" and set(ranges) <= set("iu")):
        return np.zeros(values.shape, dtype=bool)
    gaps = gaps_in(stored, {**attributes, **packing})
    if stored.dtype.kind == "f":
        # An exact one has been masked, so it is there only if the caller has put it back.
        fills = [fill for key in FILLS for fill in np.ravel(encoding.get(key, ()))]
        gaps |= absent(stored, fills) & ~np.isin(stored, fills)
    return gaps


def _as_stored(values: Any, encoding: Mapping[str, Any]) -> Any:
    """Return the numbers that xarray unpacked these values from, or None if no counts give them."""
    kind = np.dtype(encoding.get("dtype", values.dtype))
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    with np.errstate(all="ignore"):
        stored = (values.astype(float) - offset) / scale
        if kind.kind == "f":
            return stored.astype(kind)
        if (np.abs(stored - np.rint(stored)) > _OFF_A_COUNT).any():
            return None
        return np.rint(stored).astype(np.int64).astype(kind)  # Unsigned counts wrap round.
