"""Write the current format's file. Run it once for a new format, and never replace an old file."""

import pickle
from pathlib import Path

import oclust_stats as ocs
from oclust_stats._storage import FORMAT

if __name__ == "__main__":
    X = ocs.datasets.blue_crabs(-5).data
    result = ocs.oclust(X, [1, 2], max_outliers=10, rule="kuiper")
    stored = {
        "result": result,
        "fit": result.mixture,
        "reference": result.reference,
        "exact_reference": result.exact_reference,
        "component": result.reference.components[0],
        "test": ocs.gof.kuiper_test(result.differences, result.reference),
        "rival": ocs.comparators.noise_mixture(X, 2),
        "assumptions": ocs.check_assumptions(result),
        "seen": {
            "labels": result.labels.tolist(),
            "differences": result.differences.tolist(),
            "cdf": float(result.reference.cdf(2.0)),
            "exact_cdf": float(result.exact_reference.cdf(2.0)),
        },
    }
    with Path(__file__).with_name(f"format{FORMAT}.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=4)
