"""A user's model behind the two interfaces, with every answer checked and the defaults added."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import softmax

from oclust_stats._data import Data
from oclust_stats._inputs import call_part, checked_array, counted, name_of, part_error
from oclust_stats._models._cell_laws import CellLaws
from oclust_stats._models._collapse import Collapsed
from oclust_stats._models._interfaces import Fit, Model, Reference
from oclust_stats._models.elliptical import CellSupport, cell_laws
from oclust_stats._models.elliptical.em import FullComponents
from oclust_stats._models.own._family import FamilyFit
from oclust_stats._typing import Bools, Floats, Ints
from oclust_stats.errors import CollapseError

_LAW_METHODS = ("cdf", "sf", "ppf", "isf", "support")
_NO_FIT = (Collapsed, CollapseError)


@dataclass(frozen=True)
class Own(Model):
    inner: Any  # has ``fit(data, start)``
    option: str  # "family" or "fitter"
    given: Any  # what that option was
    subsets: str = "auto"
    seed: int = 0

    name = "own"
    has_floor = True  # what it bears is for its own code to say

    def __post_init__(self) -> None:
        vars(self)["family"] = name_of(self.given)

    @property
    def part(self) -> str:
        return f"{self.option}={self.family}"

    @property
    def options(self) -> dict[str, Any]:
        return {self.option: self.given}

    @property
    def departures(self) -> str:
        return f", {self.part}"

    def tuned(self, **settings: Any) -> Self:
        return replace(self, subsets=settings.get("subsets", self.subsets))

    def own_fit(self, parameters: Any) -> Any:
        return deepcopy(parameters if self.inner is self.given else parameters.fitted)

    def call(self, owner: Any, method: str, *arguments: Any) -> Any:
        if not callable(getattr(owner, method, None)):
            raise part_error(self.part, f"gave a {type(owner).__name__}, which has no {method}()")
        try:
            return call_part(self.part, getattr(owner, method), *arguments, passing=_NO_FIT)
        except CollapseError as error:  # the public way to say so
            raise Collapsed from error

    def min_cluster_rows(self, p: int) -> int:
        return self.min_rows(Data.of(np.empty((0, p))), 1)

    def min_rows(self, data: Data, n_clusters: int) -> int:
        if not hasattr(self.inner, "min_rows"):
            return n_clusters * (data.n_columns + 2)
        least = self.call(self.inner, "min_rows", data, n_clusters)
        return int(checked_array(self.part, "min_rows", least, ()))

    def fit(self, data: Data, start: Fit | Floats) -> "OwnFit":
        begun = start.parameters if isinstance(start, Fit) else start.copy()
        return self.checked(data, self.call(self.inner, "fit", data, begun), start)

    def checked(self, data: Data, inner: Any, start: Fit | Floats) -> "OwnFit":
        is_reused = isinstance(start, Fit) and inner is start.parameters and data is not start.data
        if is_reused or inner is self.inner:
            way_out = "Every step keeps its fit, so return a new object."
            raise part_error(self.part, "gave the same object for another fit", way_out)
        n_clusters = len(start.sizes) if isinstance(start, Fit) else start.shape[1]
        fit = OwnFit(self, data, inner, n_clusters)
        if len(lost := data.numbers[fit.log_densities == -np.inf]):
            fault = f"gives no density to {counted(len(lost), 'row')} that it was fitted to"
            raise part_error(self.part, fault, "Widen its support, or name such rows in gross.")
        return fit

    def restore(self, data: Data, parameters: Any) -> "OwnFit":
        return OwnFit(self, data, parameters)


class OwnFit(Fit):
    model: Own

    def __init__(self, model: Own, data: Data, inner: Any, n_clusters: int | None = None) -> None:
        self.model, self.data, self.parameters, self._n_clusters = model, data, inner, n_clusters
        self.n_parameters = np.nan
        if (count := getattr(inner, "n_parameters", None)) is not None:
            self.n_parameters = int(checked_array(model.part, "n_parameters", count, ()))
        self.converged = bool(getattr(inner, "converged", True))
        self.n_iterations = int(getattr(inner, "n_iterations", 0))

    def _has(self, method: str) -> bool:
        return hasattr(self.parameters, method)

    def _array(self, method: str, shape: tuple[int | None, ...], *arguments: Any) -> Floats:
        given = self.model.call(self.parameters, method, *arguments)
        return checked_array(self.model.part, method, given, shape, logs=method == "log_joint")

    def log_joint(self, data: Data) -> Floats:
        if not len(data):  # scipy and scikit-learn refuse such a table
            return np.empty((0, self._n_clusters or len(self.components.sizes)))
        return self._array("log_joint", (len(data), self._n_clusters), data)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return self._array("sample", (n, self.data.n_columns), n, rng)

    def simulate(self, n: int, rng: np.random.Generator) -> Data:
        if isinstance(self.parameters, FamilyFit):  # a change of units could leave its support
            drawn = self.model.call(self.parameters, "simulate", n, rng)
        else:
            drawn = super().simulate(n, rng)
        if (self.log_joint(drawn.take(slice(100))).max(axis=1) == -np.inf).mean() > 0.5:
            fault = "gives no density to most of the rows that it draws"
            raise part_error(self.model.part, fault, "Draw them in the units of the density.")
        return drawn

    def differences(self) -> Floats:
        if self._has("differences"):
            return self._array("differences", (len(self.data),))
        return super().differences()

    def law(self) -> Reference:
        if not self._has("law"):
            return super().law()
        law = self.model.call(self.parameters, "law")
        if lacking := [name for name in _LAW_METHODS if not hasattr(law, name)]:
            raise part_error(self.model.part, f"gave a law that has no {lacking[0]}()")
        ends = np.quantile(self.differences(), [0, 1])
        for name in ("cdf", "sf"):
            checked_array(self.model.part, f"law().{name}", self.model.call(law, name, ends), (2,))
        return law

    def without(self, numbers: Ints | list[int]) -> Fit:
        if not self._has("without"):
            return super().without(numbers)
        inner = self.model.call(self.parameters, "without", np.array(numbers))
        return self.model.checked(self.data.without(numbers), inner, self)

    def cell_laws(self, data: Data, fitted: Bools) -> CellLaws:
        """Those of Gaussian clusters with the same moments: enough to explain, but not to test."""
        rows = np.maximum(self.components.sizes, 2)
        return cell_laws(self.components, CellSupport(rows, rows, rows), data, fitted)

    def describe(self) -> str:
        if self._has("describe"):
            return str(self.model.call(self.parameters, "describe"))
        return f"The clusters are those that {self.model.part} fits."

    @cached_property
    def components(self) -> FullComponents:
        """The moments of each cluster's rows. An empty one has those of all the rows."""
        values, weights = self.data.values, softmax(self._log_joint, axis=1) + 1e-9
        means = weights.T @ values / weights.sum(axis=0)[:, None]
        covariances = [np.atleast_2d(np.cov(values.T, aweights=w, ddof=0)) for w in weights.T]
        spectra, axes = np.linalg.eigh(covariances)
        spectra = np.maximum(spectra, 1e-12 * spectra.max())
        return FullComponents(weights.sum(axis=0), means, axes.mT.copy(), spectra, np.zeros(2))
