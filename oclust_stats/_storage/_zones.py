"""Time zones as plain values, whichever library made them."""

import datetime
import importlib
import zoneinfo
from typing import Any

import pandas as pd


def pack_zone(zone: datetime.tzinfo | None) -> dict[str, Any] | None:
    """A zone's name or its fixed offset.

    The style tells apart zones that agree on every clock but that pandas counts as different.
    """
    if zone is None:
        return None
    library, name = _library(zone), type(zone).__name__
    if isinstance(zone, zoneinfo.ZoneInfo) and zone.key:
        return _named(zone.key, zone, "standard")
    if name == "tzlocal":
        return {"style": "local"}
    if path := getattr(zone, "_filename", None):
        return {"style": "file", "name": path.rpartition("zoneinfo/")[2]}
    if (offset := zone.utcoffset(None)) is not None:
        style = {"pytz": "minutes", "dateutil": "seconds"}.get(library, "fixed")
        return {"style": style if offset else "fixed", "seconds": offset.total_seconds()}
    if key := getattr(zone, "zone", None):
        return _named(key, zone, "olson")
    return {"style": "fixed", "seconds": 0.0}  # a zone with no name: UTC keeps the instants


def _library(zone: datetime.tzinfo) -> str:
    return type(zone).__module__.partition(".")[0]


def _named(name: str, zone: datetime.tzinfo, style: str) -> dict[str, Any]:
    """A zone that pandas made from its name is made from its name again, by the reader's pandas."""
    is_default = _library(zone) == _library(_default_zone("Etc/GMT+1"))
    return {"style": "name" if is_default else style, "name": name}


def _default_zone(name: str) -> datetime.tzinfo:
    return pd.DatetimeTZDtype(tz=name).tz


def unpack_zone(packed: dict[str, Any] | None) -> datetime.tzinfo | None:
    if packed is None:
        return None
    try:
        zone = _from_its_library(packed)
        if packed["style"] == "file":  # pandas 2 cannot use those of dateutil 4
            pd.Timestamp("2020-01-15 12:00").tz_localize(zone)
    except (ImportError, KeyError, AttributeError):
        zone = None
    if zone is not None:
        return zone
    if "name" in packed:
        try:
            return zoneinfo.ZoneInfo(packed["name"])
        except (KeyError, ValueError, OSError):  # unknown on this machine: UTC keeps the instants
            return datetime.UTC
    return datetime.timezone(datetime.timedelta(seconds=packed.get("seconds", 0)))


def _from_its_library(packed: dict[str, Any]) -> datetime.tzinfo | None:
    match packed["style"]:
        case "name":
            return _default_zone(packed["name"])
        case "olson":
            return importlib.import_module("pytz").timezone(packed["name"])
        case "local":
            return importlib.import_module("dateutil.tz").tzlocal()
        case "file":
            return importlib.import_module("dateutil.tz").gettz(packed["name"])
        case "seconds":
            return importlib.import_module("dateutil.tz").tzoffset(None, packed["seconds"])
        case "minutes":
            return importlib.import_module("pytz").FixedOffset(round(packed["seconds"] / 60))
    return None
