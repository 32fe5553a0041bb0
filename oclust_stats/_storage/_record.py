"""The stored form of a public dataclass."""

from dataclasses import fields
from typing import Any

from oclust_stats._storage._format import FORMAT, check_format
from oclust_stats._storage._packing import pack_value, unpack_value


class Record:
    """A base for a dataclass whose fields are all public: each is stored under its own name.

    A field that is added later needs a default, which an older object takes as it loads.
    """

    def __getstate__(self: Any) -> dict[str, Any]:
        packed = {field.name: pack_value(getattr(self, field.name)) for field in fields(self)}
        return {"format": FORMAT, **packed}

    def __setstate__(self: Any, state: dict[str, Any]) -> None:
        if "format" in state:  # format 1 held the fields themselves, and no number
            check_format(state)
            state = unpack_value(state)
        self.__init__(**{f.name: state[f.name] for f in fields(self) if f.name in state})
