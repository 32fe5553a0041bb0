"""The stored form of a model and of its parameters. A user's own parts are stored as they are."""

from typing import Any

from oclust_stats._inputs import Coding
from oclust_stats._models._interfaces import Model
from oclust_stats._models._options import read_own
from oclust_stats._models.elliptical import Elliptical
from oclust_stats._models.elliptical.em import FullComponents, Structure
from oclust_stats._models.factors import Factors
from oclust_stats._models.informed import informed


def store_model(model: Model) -> dict[str, Any]:
    if isinstance(model, Elliptical):
        return {**model.options, "observed_share": model.observed_share}
    return {**model.options, "seed": model.seed}


def load_model(
    state: dict[str, Any], coding: Coding | None, reference: str = "beta", subsets: str = "auto"
) -> Model:
    if "covariance" not in state:
        own = read_own(state.get("family"), state.get("fitter"), subsets, state["seed"])
        assert own is not None
        return own
    given = {k: state[k] for k in ("family", "prior", "n_factors", "observed_share") if k in state}
    kind = Factors if state.get("n_factors") else Elliptical
    structure = Structure.named(state["covariance"])
    return informed(kind(structure, asked_reference=reference, subsets=subsets, **given), coding)


def store_parameters(model: Model, parameters: Any) -> Any:
    is_ours = isinstance(model, Elliptical) and parameters is not None
    return parameters.to_state() if is_ours else parameters


def load_parameters(model: Model, state: Any) -> Any:
    if isinstance(model, Elliptical) and state is not None:
        return model.components_from_state(state)
    return state


def store_mixture(model: Model, components: Any, parameters: Any) -> dict[str, Any]:
    own = {} if isinstance(model, Elliptical) else {"_parameters": parameters}
    return {"_model": store_model(model), "_components": components.to_state(), **own}


def load_mixture(state: dict[str, Any], coding: Coding | None) -> dict[str, Any]:
    model = load_model(state.get("_model", {"covariance": state["covariance"]}), coding)
    if isinstance(model, Elliptical):
        components = parameters = model.components_from_state(state["_components"])
    else:
        components = FullComponents.from_state(state["_components"])
        parameters = state["_parameters"]
    return {"_model": model, "_components": components, "_parameters": parameters}
