"""When not to trust a result: a function for each check, and their wording for a caller."""

from oclust_stats._diagnostics._checks import (
    NEGLIGIBLE_KURTOSIS,
    least_trimmed,
    step_checks,
    table_checks,
    untrimmed_tails,
)
from oclust_stats._diagnostics._readings import other_reading
from oclust_stats._diagnostics._values import treated_piles
from oclust_stats._diagnostics._wording import Caller, Diagnostic
