"""Parameters, priors, kernels, and the systems that they give."""

from jaxdlm.models.base import Model, Parameter
from jaxdlm.models.covariates import covariate_names, slope_name
from jaxdlm.models.paper.model import PAPER
from jaxdlm.models.stationary.model import STATIONARY
from jaxdlm.network.network import Network

MODELS: dict[str, Model] = {"stationary": STATIONARY, "paper": PAPER}


def parameters_of(model: str, network: Network) -> dict[str, Parameter]:
    """The model's own parameters, then a slope for each of the network's covariates."""
    slopes = {
        slope_name(name): Parameter(f"change with one standard deviation of {name}", "transformed", "real")
        for name in covariate_names(network)
    }
    return {**MODELS[model].parameters, **slopes}
