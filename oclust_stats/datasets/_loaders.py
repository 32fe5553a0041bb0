"""Read the shipped files."""

from dataclasses import dataclass
from importlib import resources

import numpy as np
import pandas as pd

from oclust_stats._storage import Record
from oclust_stats._typing import Ints

_CRABS_CREDIT = (
    "Campbell, N. A. and Mahon, R. J. (1974). A multivariate study of variation in two species of "
    "rock crab of genus Leptograpsus. Australian Journal of Zoology 22, 417-425. "
    "As distributed in the R package MASS."
)
_WINE_CREDIT = (
    "Forina, M. et al., chemical analyses of Italian wines from three cultivars. "
    "As distributed in the R package gclus."
)
_PENGUINS_CREDIT = (
    "Gorman, K. B., Williams, T. D. and Fraser, W. R. (2014). Ecological sexual dimorphism and "
    "environmental variability within a community of Antarctic penguins (genus Pygoscelis). "
    "PLoS ONE 9(3), e90081. Palmer Station LTER; CC0. As in the R package palmerpenguins."
)


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Record):
    """Measurements with their known groups.

    Attributes
    ----------
    data : pandas.DataFrame
        The measurements, one row for each observation.
    labels : ndarray of int
        The group of each row, counted from 0.
    label_names : tuple of str
        The name of each group.
    frame : pandas.DataFrame
        Every column of the original table.
    credit : str
        Who collected the data.
    """

    data: pd.DataFrame
    labels: Ints
    label_names: tuple[str, ...]
    frame: pd.DataFrame
    credit: str

    def __repr__(self) -> str:
        n, p = self.data.shape
        return f"Dataset({n} rows, {p} measurements, groups: {', '.join(self.label_names)})"


def load_crabs() -> Dataset:
    """Load five measurements of 200 rock crabs (Campbell and Mahon, 1974).

    Returns
    -------
    Dataset
        Frontal lobe (FL), rear width (RW), carapace length (CL), carapace width (CW) and body
        depth (BD) in mm, for 50 crabs of each species and sex.

    Examples
    --------
    >>> load_crabs().label_names
    ('blue male', 'blue female', 'orange male', 'orange female')
    """
    frame = _read("crabs.csv")
    labels = 2 * (frame["sp"] == "O") + (frame["sex"] == "F")
    return Dataset(
        data=frame[["FL", "RW", "CL", "CW", "BD"]].astype(float),
        labels=np.array(labels, dtype=np.int64),
        label_names=("blue male", "blue female", "orange male", "orange female"),
        frame=frame,
        credit=_CRABS_CREDIT,
    )


def blue_crabs(carapace_length: float | None = None) -> Dataset:
    """Load the table of the paper's crabs study: RW and CL of the 100 blue crabs, by sex.

    Parameters
    ----------
    carapace_length : float, optional
        A value to put in place of CL in row 24 (the 25th crab), which makes it an outlier. The
        paper tries -15 to 20 in steps of 5. That row keeps its label, and `frame` its true value.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> float(blue_crabs(-5).data.loc[24, "CL"])
    -5.0
    """
    crabs = load_crabs()
    blue = crabs.labels < 2
    data = crabs.data.loc[blue, ["RW", "CL"]].copy()
    if carapace_length is not None:
        data.loc[24, "CL"] = float(carapace_length)
    frame = crabs.frame[blue].copy()
    return Dataset(data, crabs.labels[blue], ("male", "female"), frame, crabs.credit)


def load_wine() -> Dataset:
    """Load 13 measurements of 178 Italian wines from three cultivars (Forina et al.).

    Returns
    -------
    Dataset

    Examples
    --------
    >>> load_wine()
    Dataset(178 rows, 13 measurements, groups: Barolo, Grignolino, Barbera)
    """
    frame = _read("wine.csv")
    return Dataset(
        data=frame.drop(columns="Class").astype(float),
        labels=np.array(frame["Class"] - 1, dtype=np.int64),
        label_names=("Barolo", "Grignolino", "Barbera"),
        frame=frame,
        credit=_WINE_CREDIT,
    )


def load_penguins() -> Dataset:
    """Load six measurements of 344 Antarctic penguins of three species (Gorman et al., 2014).

    Returns
    -------
    Dataset
        The bill's length and depth, the flipper's length, body mass, and two isotope ratios of
        the blood. Some cells are missing, and two birds have no measurement.

    Examples
    --------
    >>> load_penguins()
    Dataset(344 rows, 6 measurements, groups: Adelie, Chinstrap, Gentoo)
    """
    frame = _read("penguins.csv")
    return Dataset(
        data=frame.drop(columns="label").astype(float),
        labels=np.array(frame["label"], dtype=np.int64),
        label_names=("Adelie", "Chinstrap", "Gentoo"),
        frame=frame,
        credit=_PENGUINS_CREDIT,
    )


def _read(name: str) -> pd.DataFrame:
    with resources.files("oclust_stats.datasets").joinpath(name).open("rb") as file:
        return pd.read_csv(file)
