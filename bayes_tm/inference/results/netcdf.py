"""Writing groups of arrays as NetCDF-4. xarray reads them, but is slow to import for writing."""

import io
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

Group = dict[str, tuple[str | tuple[str, ...], Any]]
"""By name, the dimensions and the values of each variable, as `xarray.Dataset` takes them."""


def write_groups(
    path: Path, groups: Mapping[str, Group], attributes: Mapping[str, Mapping[str, Any]]
) -> None:
    """``attributes`` go by group, and ``"/"`` is the file itself."""
    import h5netcdf
    import h5py

    # HDF5 cannot close a file once a write to it has failed, and then crashes the interpreter. So
    # it writes to memory, and only Python meets a full disk.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(attributes["/"])
        for name, variables in groups.items():
            group = file.create_group(name)
            group.attrs.update(attributes.get(name, {}))
            axes = {key: (d,) if isinstance(d, str) else d for key, (d, _) in variables.items()}
            arrays = {key: np.asarray(values) for key, (_, values) in variables.items()}
            sizes = (zip(axes[key], values.shape, strict=True) for key, values in arrays.items())
            group.dimensions = dict(chain(*sizes))
            for key, values in arrays.items():
                kind = values.dtype.kind
                dtype = {"U": h5py.string_dtype(), "b": np.int8}.get(kind, values.dtype)
                data = values.astype(dtype, copy=False) if values.size else None
                variable = group.create_variable(key, axes[key], dtype, data)
                if kind == "b":  # NetCDF has no flags. This is how xarray marks them.
                    variable.attrs["dtype"] = "bool"
    path.write_bytes(image.getvalue())
