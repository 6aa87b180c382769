"""Parameters, priors, kernels, and the systems that they give."""

from collections.abc import Mapping

from jaxdlm.models.base import Model, Parameter
from jaxdlm.models.paper.model import PAPER
from jaxdlm.models.stationary.building import STATIONARY
from jaxdlm.network.network import Network

MODELS: dict[str, Model] = {"stationary": STATIONARY, "paper": PAPER}


def parameters_of(model: str, network: Network) -> Mapping[str, Parameter]:
    """The model's own parameters, then those of the network's covariates."""
    return MODELS[model].parameters(network)
