"""Wrong cells: their test, their removal, and what each should have been."""

from oclust_stats._cells._findings import differences, findings, residuals
from oclust_stats._cells._judge import Judge, Verdict
from oclust_stats._cells._refit import confirmed, unmasked, widespread_cells
from oclust_stats._cells._trimming import MOST_STEPS, CellStep, better_start, trim_cells
