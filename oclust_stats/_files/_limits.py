"""The largest files that are read."""

# Every cell of a file is kept as text, to write it back unchanged.
MAX_TEXT_BYTES = 500_000_000
MAX_XLSX_BYTES = 100_000_000
MAX_XLSX_UNPACKED_BYTES = 1_000_000_000
MAX_FILE_CELLS = 30_000_000
