"""Read the files of Stata, SPSS and SAS, whose numbers can stand for labels."""

import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from oclust_stats._files._limits import check_bytes
from oclust_stats._files._records import Records, check_size
from oclust_stats.errors import InputError

_CHUNK_ROWS = 20_000


def read_stata(data: bytes, encoding: str | None) -> Records:
    """Read a Stata file through pandas."""
    with warnings.catch_warnings():
        # These are about text that pandas falls back to reading as Latin-1.
        warnings.simplefilter("ignore", UnicodeWarning)
        with pd.read_stata(
            io.BytesIO(data), convert_categoricals=False, chunksize=_CHUNK_ROWS
        ) as reader:
            chunks, n_rows = [], 0
            for chunk in reader:
                n_rows += len(chunk)
                check_size(n_rows, chunk.shape[1])
                chunks.append(chunk)
            has_labels = bool(chunks and reader.value_labels())
        frame = pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame()
        if not has_labels:
            return Records(frame)
        try:
            return Records(frame, _stata_labels(data, frame))
        except ValueError:
            note = (
                "The file's value labels are not distinct, so coded columns were read as numbers. "
                "Leave them out with exclude=."
            )
            return Records(frame, notes=[note])


def _stata_labels(data: bytes, codes: pd.DataFrame) -> dict[str, dict[Any, str]]:
    """Pair each code with its label. pandas tells which column has which only by applying them."""
    shown = pd.read_stata(io.BytesIO(data), convert_dates=False).select_dtypes("category")
    return {
        str(name): {
            code: label
            for code, label in zip(codes[name].tolist(), column.tolist(), strict=True)
            if isinstance(label, str)
        }
        for name, column in shown.items()
    }


def read_readstat(kind: str, data: bytes, encoding: str | None) -> Records:
    """Read an SPSS or a SAS file through pyreadstat. Values declared missing are missing.

    pandas also reads SAS, but turns each zero of a transport file into 5.4e-79.
    """
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(data)
        try:
            _, about = read(str(path), metadataonly=True, **options)
            row_bytes = max(sum(about.variable_storage_width.values()), 1)
            # A transport file has no count of its rows, and is never compressed.
            n_rows = about.number_rows or len(data) // row_bytes
            check_size(n_rows, about.number_columns)
            check_bytes(n_rows * row_bytes, "Unpacked, the file")
            frame, about = read(str(path), **options)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not isinstance(error, UnicodeError) and "encoding" not in str(error):
                raise
            raise InputError(
                f"The file's text is not in {encoding or 'the encoding that it declares'}. "
                "Give the right one with encoding= (such as cp1252)."
            ) from None
    return Records(frame, about.variable_value_labels)
