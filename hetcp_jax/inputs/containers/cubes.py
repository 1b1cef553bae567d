"""Arrays and datasets of xarray."""

from collections.abc import Hashable
from typing import Any

from hetcp_jax.inputs import disk
from hetcp_jax.inputs.containers.labelled import Keys, Labelled, as_numbers, is_from
from hetcp_jax.times.axis import TimeAxis


def of_data_array(x: Any, what: str | None, keys: Keys) -> Labelled:
    is_lazy = x.chunks is not None and disk.is_lazy(x.data)
    values = x.data if is_lazy else as_numbers(x, what or "the array")
    indexes = tuple(map(x.indexes.get, x.dims))
    coords = x.coords.to_dataset().coords
    return Labelled(values, indexes, x.name, dims=x.dims, coords=coords)


def check_dataset(x: Any) -> None:
    """A Dataset is a batch only if each of its variables is one series."""
    cubes = [name for name in x if x[name].ndim > 1] if is_from(x, "xarray", "Dataset") else []
    if cubes:
        raise ValueError(
            f"the Dataset's variable {cubes[0]!r} has the dimensions {x[cubes[0]].dims}; "
            f"pass one variable at a time, as in dataset[{cubes[0]!r}]"
        )


def with_time(x: Any, dim: Hashable | None, ndim: int) -> Any:
    """One moment of `ndim` dimensions, with the time at which it was selected as a dimension again."""
    if is_from(x, "xarray", "Dataset") and not x.sizes:
        x = x.to_dataarray()
    if not is_from(x, "xarray", "DataArray") or x.ndim != ndim or dim in x.dims:
        return x
    if dim is None or dim not in x.coords:
        scalars = [name for name in x.coords if not x[name].ndim]
        dated = [name for name in scalars if TimeAxis(x.expand_dims(name).indexes[name]).kind == "dates"]
        dim = dated[0] if len(dated) == 1 and dim is None else dim
    return x if dim is None else x.expand_dims(dim)
