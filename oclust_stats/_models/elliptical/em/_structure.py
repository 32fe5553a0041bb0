"""The 14 covariance structures: Σ_g = volume_g × orientation_g × shape_g × orientation_g'."""

from typing import NamedTuple

IDENTITY, EQUAL, VARIABLE = 0, 1, 2
HELD = 3  # an orientation that an M-step is to leave as it is
_LETTERS = "IEV"


class Structure(NamedTuple):
    """Whether each part of the covariances is the identity, equal or variable over clusters."""

    volume: int
    shape: int
    orientation: int

    @classmethod
    def named(cls, letters: str) -> "Structure":
        return cls(*(_LETTERS.index(letter) for letter in letters))

    @property
    def name(self) -> str:
        return "".join(_LETTERS[part] for part in self)

    @property
    def needs_full_rank(self) -> bool:
        """Whether each cluster's own rows must span every direction."""
        return self.orientation == VARIABLE or (
            self.orientation == EQUAL and self.shape == VARIABLE
        )

    def n_parameters(self, n_clusters: int, p: int) -> int:
        copies = {IDENTITY: 0, EQUAL: 1, VARIABLE: n_clusters}
        return (
            copies[self.volume]
            + copies[self.shape] * (p - 1)
            + copies[self.orientation] * p * (p - 1) // 2
        )
