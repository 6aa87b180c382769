"""Build a dynamic linear model in space and time as a sum of components, for `jaxdlm.fit(network, model=...)`.

    >>> from jaxdlm import dlm
    >>> model = dlm.Level() + dlm.Cycle(24) + dlm.Autoregression(across=dlm.Field()) + dlm.Noise()

The names here are public, and the modules below this one are not.
"""

from jaxdlm.dlm.component import Component, Dynamics, Field, Rows, Sum
from jaxdlm.dlm.default_model import default_sum
from jaxdlm.dlm.in_time import Autoregression, Cycle, Level, Noise, Regression, SiteEffects, Trend
from jaxdlm.dlm.kernels import exponential, matern32, matern52
from jaxdlm.dlm.modifiers import Covariates, GapFilling, MeanDay, Scale, Screening, SiteWeights, Volatility
from jaxdlm.dlm.paper_model import paper_sum
from jaxdlm.dlm.parameter import Named
from jaxdlm.dlm.priors import CustomPrior, InverseGamma, LogitNormal, LogNormal, Normal

__all__ = [
    "Autoregression",
    "Component",
    "Covariates",
    "CustomPrior",
    "Cycle",
    "Dynamics",
    "Field",
    "GapFilling",
    "InverseGamma",
    "Level",
    "LogNormal",
    "LogitNormal",
    "MeanDay",
    "Named",
    "Noise",
    "Normal",
    "Regression",
    "Rows",
    "Scale",
    "Screening",
    "SiteEffects",
    "SiteWeights",
    "Sum",
    "Trend",
    "Volatility",
    "exponential",
    "matern32",
    "matern52",
    "paper",
    "stationary",
]


def stationary(step: str = "hour") -> Sum:
    """The default model, for readings of each `hour` or each `day`.

    Example:
        >>> smoother = dlm.stationary() + dlm.Cycle(12, across=dlm.Field(dlm.matern32))
    """
    return default_sum(step)


def paper() -> Sum:
    """Dou, Le and Zidek's model, with their priors and fixed values.

    Example:
        >>> with_nugget = dlm.paper() + dlm.Noise(name="nugget")
    """
    return paper_sum()
