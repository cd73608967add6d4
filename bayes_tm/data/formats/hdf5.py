"""HDF5: plain datasets, NetCDF-4, GWpy's series and LIGO's open data."""

import posixpath
from collections import ChainMap, Counter
from dataclasses import dataclass
from typing import IO, Any

import h5py
import numpy as np

from bayes_tm.data.clock import Clock
from bayes_tm.data.formats.attributes import (
    cell_bounds,
    decoded,
    text_of,
    timing_scalar,
    unit_of,
    with_unit,
)
from bayes_tm.data.formats.named_arrays import from_arrays
from bayes_tm.data.formats.timed_channels import (
    Series,
    are_self_timed,
    from_series,
    in_time,
    not_in_time,
    stated_rate_of,
)
from bayes_tm.data.limits import check_unpacked
from bayes_tm.data.names import is_called, is_time_name, mentions_time, seconds_per, split_header
from bayes_tm.data.options import Options
from bayes_tm.data.recording import Recording, dropped
from bayes_tm.data.tables.blocks import InPart
from bayes_tm.data.tables.own_clocks import Place
from bayes_tm.data.times.epochs import counts_from_a_date, epoch_of
from bayes_tm.data.times.stated_rate import stated_timing
from bayes_tm.errors import InputError

# The attributes for step, start and their unit: GWpy's, LIGO open data's, and LabVIEW's.
_TIMINGS = (
    ("dx", "x0", "xunit"),
    ("Xspacing", "Xstart", "Xunits"),
    ("wf_increment", "wf_start_offset", "wf_xunit_string"),
)
_NETCDF_MARKS = ("_Netcdf4Coordinates", "_Netcdf4Dimid", "DIMENSION_LIST")


def read(stream: IO[bytes], options: Options, part: InPart | None = None) -> Recording:
    with h5py.File(stream, "r") as file:
        datasets, links = _with_links(file, _datasets(file), options)
        told = f"{len(links)} link(s) were not followed: " + "; ".join(
            f"{path!r} {why}" for path, why in list(links.items())[:10]
        )
        try:
            recording = _from_datasets(file, datasets, options, part)
        except InputError as error:
            raise type(error)(f"{error} {told}." if links else str(error)) from error.__cause__
    if links and options.channels is None:
        recording.warnings += (dropped(f"{told}.", "columns", len(links), names=list(links)),)
    return recording


def _from_datasets(
    file: h5py.File, datasets: dict[str, h5py.Dataset], options: Options, part: InPart | None
) -> Recording:
    if "strain/Strain" in datasets and "meta/Detector" in datasets:
        name = f"{text_of(file['meta/Detector'][()])}:Strain"
        strain = _series(name, datasets["strain/Strain"], {})
        if strain is not None:
            note = "LIGO open data; quality flags are not read"
            return from_series([strain], options, note, part=part)
    edges = cell_bounds(dataset.attrs for dataset in datasets.values())
    names = {path: path.rsplit("/", 1)[-1] for path in datasets}
    datasets = {path: d for path, d in datasets.items() if names[path] not in edges}
    leaves = Counter(names.values())
    names = {path: leaf if leaves[leaf] == 1 else path for path, leaf in names.items()}
    vectors = {path: d for path, d in datasets.items() if d.size > 1}
    scalars = {
        path: timing_scalar(path, _Values(d, dates=False)[...], unit_of(d.attrs), options)
        for path, d in datasets.items()
        if d.size == 1 and not d.dtype.names
    }
    clocked = options.time or any(_is_clock(names[path], d) for path, d in vectors.items())
    # Beside times, a rate alone may be out of date, or that of some other dataset.
    paths = {names[path]: path for path, d in vectors.items() if _is_stepped(d) or not clocked}
    timed, spectra = in_time(paths, lambda n: _series(n, datasets[paths[n]], scalars), options)
    if not clocked and are_self_timed(timed, options):
        others = [name for name, series in timed.items() if series is None]
        found = [series for series in timed.values() if series]
        recording = from_series(found, options, "HDF5 series", others, part)
    else:
        unread = {*scalars, *(path for name, path in paths.items() if name not in timed)}
        if not clocked:  # The channels that are asked for must not take another's timing.
            unread |= {paths[name] for name, series in timed.items() if series}
        kept = {path: dataset for path, dataset in datasets.items() if path not in unread}
        recording = _from_plain(kept, names, timed, dict(scalars), options, part)
    recording.warnings += tuple(spectra)
    return recording


def _from_plain(
    datasets: dict[str, h5py.Dataset],
    names: dict[str, str],
    timed: dict[str, Series | None],
    scalars: dict[str, Any],
    options: Options,
    part: InPart | None,
) -> Recording:
    """Make a recording of datasets that go by times, of which some may be ``timed`` by a step."""
    arrays, places = {}, {}
    for path, dataset in datasets.items():
        unit, (*groups, leaf) = unit_of(dataset.attrs), path.split("/")
        header = with_unit(names[path], unit)
        arrays[header] = _Values(dataset, dates=options.time is not False)
        places[header] = Place((*groups, with_unit(leaf, unit)), _dimension(dataset))
        home = "/".join(places[header].path)
        if own := timed.get(names[path]):
            scalars |= {f"{home}/fs": own.fs, f"{home}/t0": own.start}
            continue
        # An attribute counts for the dataset or the group that bears it.
        for key, value in _timing(dataset).items():
            scalars[f"{home if key in dataset.attrs else _bearer(dataset, key)}/{key}"] = value
    return from_arrays(arrays, options, "HDF5", scalars, places, part)


def _with_links(
    file: h5py.File, datasets: dict[str, h5py.Dataset], options: Options
) -> tuple[dict[str, h5py.Dataset], dict[str, str]]:
    """Add the second names that give a time or are asked for, and say why the others are not."""
    found, unread = dict(datasets), {}
    paths = {dataset.id: path for path, dataset in datasets.items()}

    def visit(path: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            unread[path] = f"is in the file {link.filename!r}, so copy it into this one"
            return
        if isinstance(link, h5py.SoftLink):  # By name alone, since it may lead out of the file.
            target = posixpath.normpath(posixpath.join("/", posixpath.dirname(path), link.path))[1:]
        elif (target := paths.get(file[path].id, path)) == path:
            return
        leaf = posixpath.basename(path)
        asked = any(
            is_called(leaf, name) or is_called(path, name)
            for name in (options.time, *(options.channels or ()))
        )
        if target in datasets and (
            asked or datasets[target].size == 1 or _is_clock(leaf, datasets[target])
        ):
            found[path] = datasets[target]
        else:
            unread[path] = f"is another name for {target!r}"

    file.visititems_links(visit)
    return found, unread


def _is_stepped(dataset: h5py.Dataset) -> bool:
    return any(step in dataset.attrs for step, _, _ in _TIMINGS)


def _bearer(item: h5py.HLObject, key: str) -> str:
    return item.name if key in item.attrs else _bearer(item.parent, key)


def _dimension(dataset: h5py.Dataset) -> str:
    """Return the path of the scale along a dataset's longest side, or nothing if it has none."""
    if dataset.is_scale:
        return dataset.name
    if "DIMENSION_LIST" not in dataset.attrs:
        return ""
    scales = dataset.dims[int(np.argmax(dataset.shape))]
    return scales[0].name if len(scales) else ""


def _is_clock(name: str, dataset: h5py.Dataset) -> bool:
    """Whether a vector may hold the times. One with a step of its own is a channel."""
    name = name.rpartition("/")[2]
    scale = dataset.is_scale and mentions_time(name)
    return not _is_stepped(dataset) and (
        is_time_name(name) or scale or " since " in unit_of(dataset.attrs)
    )


def stored_size(stream: IO[bytes]) -> int:
    """Return the bytes in all of a file's datasets, once unpacked."""
    with h5py.File(stream, "r") as file:
        return sum(dataset.size * dataset.dtype.itemsize for dataset in _datasets(file).values())


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return the datasets stored in the file itself. Links to other files are not followed."""
    found = {}

    def visit(path: str, item: Any) -> None:
        if "pandas_type" in item.attrs:
            raise InputError(
                "it is a pandas HDFStore, which may hold pickles and is never loaded. Open it with "
                "pandas.read_hdf and pass the table, or save it as Parquet."
            )
        if not isinstance(item, h5py.Dataset) or not item.size:
            return
        if item.is_virtual or item.external:
            raise InputError(f"{path!r} is stored in other files. Save it within this one.")
        if not text_of(item.attrs.get("NAME", "")).startswith("This is a netCDF dimension but"):
            found[path] = item

    file.visititems(visit)
    check_unpacked(sum(dataset.size * dataset.dtype.itemsize for dataset in found.values()))
    return found


def _timing(dataset: h5py.Dataset) -> dict[str, Any]:
    """Return the numeric attributes that apply to a dataset: its own, then its groups'."""
    attributes: dict[str, Any] = {}
    item = dataset
    while True:
        numeric = [key for key in item.attrs if item.attrs.get_id(key).dtype.kind in "iuf"]
        attributes = {key: item.attrs[key] for key in numeric} | attributes
        if item.name == "/":
            return attributes
        item = item.parent


def _series(name: str, dataset: h5py.Dataset, scalars: dict[str, Any]) -> Series | None:
    """Return a dataset as a series, if attributes give its rate.

    ``scalars`` are the file's single numbers by path. Those in its groups may give the start.
    """
    attributes, unit = dataset.attrs, unit_of(dataset.attrs)
    if dataset.ndim != 1 or dataset.dtype.kind not in "biufc":
        return None
    name, unit = split_header(with_unit(name, unit))
    values, inherited = _Values(dataset, dates=False), _timing(dataset)
    beside = {
        f"/{path}": value
        for path, value in scalars.items()
        if dataset.name.startswith(f"/{path}".rpartition("/")[0] + "/")
    }
    for step, start, measure in _TIMINGS:
        if step in attributes:
            stated = text_of(attributes.get(measure, "s")) or "s"
            if "df" in attributes or (seconds := seconds_per(stated)) is None:
                raise not_in_time(name, stated)
            if not (rate := stated_rate_of(float(str(np.ravel(attributes[step])[0])) * seconds)):
                return None
            if start not in attributes:
                return Series(name, unit, values, rate, stated_timing(inherited | beside)[1])
            origin = epoch_of(stated).later(float(np.ravel(attributes[start])[0]) * seconds)
            return Series(name, unit, values, rate, origin, Clock(counts_from_a_date(stated)))
    fs, first = stated_timing(inherited)
    if fs is None:
        return None
    # A dataset's own attributes come before a number that its group shares.
    return Series(name, unit, values, fs, first or stated_timing(beside)[1])


@dataclass
class _Values:
    """A dataset that is loaded and decoded on use; ``dates`` says whether to make dates."""

    dataset: h5py.Dataset
    dates: bool

    def __post_init__(self) -> None:
        self.shape, self.size = self.dataset.shape, self.dataset.size
        self.dtype = self.dataset.dtype

    def __getitem__(self, index: Any) -> Any:
        dataset = self.dataset
        attributes = ChainMap({}, dataset.attrs)
        # NetCDF marks what was never written even if no attribute says so, except in bytes.
        netcdf = any(mark in attributes for mark in _NETCDF_MARKS)
        if netcdf and self.dtype.kind in "iuf" and self.dtype.itemsize > 1 and dataset.fillvalue:
            attributes.setdefault("_FillValue", dataset.fillvalue)
        try:
            stored = dataset[index]
        except OSError:
            _check_filters(dataset)
            raise
        return decoded(dataset.name, stored, attributes, self.dates)


def _check_filters(dataset: h5py.Dataset) -> None:
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.name!r} is compressed with the HDF5 filter {code} "
                f"({text_of(name)[:40] or 'unnamed'}), which h5py lacks. Save it with gzip, or in "
                "Python import hdf5plugin before reading it."
            )
