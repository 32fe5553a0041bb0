"""Read Parquet and Feather files, through pyarrow."""

from collections.abc import Iterable
from typing import Any

from oclust_stats._files._limits import check_bytes
from oclust_stats._files._records import Records, check_size

_BATCH_ROWS = 4_096


def read_parquet(data: bytes, encoding: str | None) -> Records:
    """Read a Parquet file, whose footer gives its size."""
    import pyarrow
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
    about = file.metadata
    check_size(about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    check_bytes(unpacked, "Unpacked, the file")
    # A repeated text is stored once, so only reading shows its full size.
    return _gather(file.iter_batches(_BATCH_ROWS), file.schema_arrow)


def read_arrow(data: bytes, encoding: str | None) -> Records:
    """Read a Feather file of either version, or an Arrow stream."""
    import pyarrow
    import pyarrow.feather

    source = pyarrow.BufferReader(data)
    if data.startswith(b"FEA1"):
        table = pyarrow.feather.read_table(source)
        return _gather(table.to_batches(), table.schema)
    if data.startswith(b"ARROW1"):
        file = pyarrow.ipc.open_file(source)
        return _gather(map(file.get_batch, range(file.num_record_batches)), file.schema)
    stream = pyarrow.ipc.open_stream(source)
    return _gather(stream, stream.schema)


def _gather(batches: Iterable[Any], schema: Any) -> Records:
    import pyarrow

    kept, n_rows, size = [], 0, 0
    for batch in batches:
        n_rows += batch.num_rows
        # The batches share the dictionary of a column of categories.
        size += sum(getattr(column, "indices", column).nbytes for column in batch.columns)
        check_size(n_rows, batch.num_columns)
        check_bytes(size, "Unpacked, the file")
        kept.append(batch)
    # As floats, long integers beside a gap would lose digits.
    return Records(pyarrow.Table.from_batches(kept, schema).to_pandas(integer_object_nulls=True))
