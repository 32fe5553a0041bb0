"""The largest problems that the package takes, and the refusals past them."""

import sys

from oclust_stats._inputs._options import check_integer, one_or_several
from oclust_stats.errors import LimitError

MAX_ROWS = 10_000_000
MAX_COLUMNS = 500
MAX_CELLS = 200_000_000
MAX_CLUSTERS = 500
MAX_PAIRWISE_ROWS = 20_000


def check_shape(n_rows: int, n_columns: int, name: str = "X") -> None:
    """Refuse a table that has too many rows, columns or cells."""
    sample = "Fit a random sample of the rows, and label the others in parts with predict()."
    if n_rows > MAX_ROWS:
        raise LimitError(f"{name} has {n_rows:,} rows, and the limit is {MAX_ROWS:,}. {sample}")
    if n_columns > MAX_COLUMNS:
        raise LimitError(
            f"{name} has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. Choose fewer, "
            "or use the first principal components. If each column is an observation, transpose it."
        )
    if n_rows * n_columns > MAX_CELLS:
        raise LimitError(
            f"{name} has {n_rows * n_columns:,} cells ({n_rows:,} rows by {n_columns:,} columns), "
            f"and the limit is {MAX_CELLS:,}. {sample}"
        )


def check_cluster_count(value: object) -> int:
    """Return ``n_clusters`` as a whole number within its limit."""
    count = check_integer("n_clusters", value, minimum=1)
    if count > MAX_CLUSTERS:
        raise LimitError(
            f"n_clusters is {count:,}, and the limit is {MAX_CLUSTERS}. Use fewer, or split the "
            "table into regions and cluster each apart."
        )
    return count


def read_cluster_counts(n_clusters: object) -> list[int]:
    """Return the one or several values of ``n_clusters``, in order."""
    return sorted(set(map(check_cluster_count, one_or_several("n_clusters", n_clusters))))


def check_pairwise(n: int, option: str, alternative: str) -> None:
    """Refuse an option that needs the distance between every two of `n` rows, if it cannot fit.

    `option` and `alternative` are spelled as the user would type them: ``'init="ward"'``.
    """
    # scipy's linkage works on a second copy of the n (n - 1) / 2 doubles.
    needed = 2 * 8 * (n * (n - 1) // 2)
    cause = f"{option} needs the distance between every two of {n:,} rows ({needed / 1e9:,.1f} GB)"
    if n > MAX_PAIRWISE_ROWS:
        raise LimitError(
            f"{cause}, and its limit is {MAX_PAIRWISE_ROWS:,} rows. Use {alternative}."
        )
    spare = spare_memory()
    if spare is not None and needed > spare:
        raise LimitError(
            f"{cause}, and this process may have only {spare / 1e9:.1f} GB more. Use {alternative}."
        )


def spare_memory() -> int | None:
    """Return the bytes left under the process's cap on address space, or None without a cap."""
    if sys.platform == "win32":
        return None
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return None
    try:
        with open("/proc/self/statm") as status:
            used = int(status.read().split()[0]) * resource.getpagesize()
    except OSError:
        used = 0
    return max(cap - used, 0)
