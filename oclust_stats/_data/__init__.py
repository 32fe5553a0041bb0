"""A table in working units, and which of its rows are kept."""

from oclust_stats._data._data import Data, neighbour_order
