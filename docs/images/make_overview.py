"""Draw the README's figure: with the package installed, python docs/images/make_overview.py"""

from pathlib import Path

import oclust_stats as ocs

crabs = ocs.datasets.blue_crabs(carapace_length=-5)
result = ocs.oclust(crabs.data, 2, covariance="EEV", max_outliers=10)
ocs.plot.overview(result).savefig(Path(__file__).with_name("overview.png"), dpi=80)
