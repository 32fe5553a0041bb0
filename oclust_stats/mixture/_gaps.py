"""Where missing cells leave a fit with too little to go on."""

from collections.abc import Iterator

import numpy as np

from oclust_stats._em import LEAST_SPARE_ROWS, Rows, Solution, memberships, spare_rows
from oclust_stats._inputs import listing

_FEWEST_VALUES = 3


def gap_warnings(columns: tuple[str, ...], rows: Rows, fit: Solution) -> Iterator[str]:
    """The texts, for ``fit_mixture`` and for a result's caveats."""
    if rows.patterns is None:
        return
    model, (n_clusters, p) = fit.model, fit.components.means.shape
    members = memberships(rows, fit.components)
    seen = ~np.isnan(rows.values[members.rows])
    counts = np.array([seen[members.labels == g].sum(axis=0) for g in range(n_clusters)])
    unseen = counts < _FEWEST_VALUES
    if unseen.any():
        clusters = np.flatnonzero(unseen.any(axis=1)).tolist()
        names = [columns[j] for j in np.flatnonzero(unseen[clusters[0]])]
        yield (
            f"Cluster {clusters[0]} has fewer than {_FEWEST_VALUES} values of {listing(names)}"
            f"{' (other clusters lack columns too)' if clusters[1:] else ''}, so its mean, spread "
            "and imputed values there are arbitrary, and a row that has such a value may pass for "
            "an outlier. Drop such columns, or analyse that cluster's rows apart."
        )
        return
    spare = spare_rows(rows, model, fit.components, members.rows, members.labels, LEAST_SPARE_ROWS)
    if thin := np.flatnonzero(spare[0] < LEAST_SPARE_ROWS).tolist():
        pools = model.prior is None and model.structure.needs_full_rank
        yield (
            f"Too few rows of cluster{'s' * (len(thin) > 1)} {listing(thin)} are complete enough "
            f"to show how {p} columns are correlated. The fit can flatten a cluster onto those, "
            "without limit to the likelihood, so its covariances and any outliers are unreliable. "
            f"""Try {'prior="auto", ' * (pools and n_clusters > 1)}covariance="VVI", or dropping """
            "the columns with the most gaps."
        )
