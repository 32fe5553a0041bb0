"""The one way in which a fit fails."""


class Collapsed(Exception):
    """A component lost its rows or became singular."""
