"""The removal path: the screen, the loop, batches and rules. It knows a model by its interfaces."""

from oclust_stats._path._batches import include_step
from oclust_stats._path._loop import extend
from oclust_stats._path._measure import at_step
from oclust_stats._path._path import Path, Settings
from oclust_stats._path._rules import RULES, Rule, count_by, first_passing
from oclust_stats._path._screen import screen
from oclust_stats._path._steps import COLUMNS, Record, Step
