"""The draws as arrays and plain values, which open under any version of ArviZ."""

import warnings
from typing import Any

from oclust_stats._storage import pack_value, unpack_value


def pack_draws(idata: Any) -> dict[str, Any] | None:
    """Pack the groups of an InferenceData or a DataTree. Anything else gives None."""
    if hasattr(idata, "subtree"):
        groups = {node.path.lstrip("/"): node.to_dataset(inherit=False) for node in idata.subtree}
        attrs = groups.pop("").attrs
    elif callable(getattr(idata, "groups", None)):
        groups, attrs = {name: idata[name] for name in idata.groups()}, idata.attrs
    else:
        return None
    return pack_value({"attrs": attrs, "groups": {n: _describe(g) for n, g in groups.items()}})


def _describe(group: Any) -> dict[str, Any]:
    def arrays(variables: Any) -> dict[str, Any]:
        return {name: (v.dims, v.to_numpy(), v.attrs) for name, v in variables.items()}

    return {
        "data_vars": arrays(group.data_vars),
        "coords": arrays(group.coords),
        "attrs": group.attrs,
    }


def unpack_draws(packed: dict[str, Any]) -> Any:
    """The kind of object that the installed ArviZ works with."""
    try:
        with warnings.catch_warnings():
            # ArviZ 0.23 announces its next version on import.
            warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
            import arviz as az
            import xarray as xr
    except ModuleNotFoundError as error:
        raise ImportError(
            f"A stored check's idata needs ArviZ, and {error.name} is not installed. In a clone of "
            'oclust-stats, run: pip install ".[bayes]"',
            name=error.name,
        ) from error
    draws = unpack_value(packed)
    groups: dict[str, Any] = {name: xr.Dataset(**g) for name, g in draws["groups"].items()}
    if az.__version__.startswith("0."):
        return az.InferenceData(attrs=draws["attrs"], **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=draws["attrs"]), **groups})
