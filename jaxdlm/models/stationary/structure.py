"""A stationary sum as the terms that the spectral engine takes."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdlm.dlm.component import Setting, Sum, each, has
from jaxdlm.dlm.design import GAINS, Columns
from jaxdlm.dlm.modifiers import MeanDay
from jaxdlm.dlm.parameter import parameter_name
from jaxdlm.dlm.problem import Parameters
from jaxdlm.dlm.terms import Shared, Spatial, Terms
from jaxdlm.models.stationary.sensors import noise as sensor_noise


class Structure(NamedTuple):
    """All that decides a model's form, besides its parameters. Hashable, so that it can be static under `jit`."""

    model: Sum
    step_hours: int
    columns: Columns
    sensors: bool = False

    def slopes(self, p: Parameters) -> Float[Array, "regressors"]:
        """In the order of `Covariates.regressors`."""
        amounts, _, hourly = self.columns
        names = [parameter_name("slope", name) for name in (*amounts, *hourly)]
        gains = [parameter_name(kind, name) for kind in GAINS for name in hourly]
        return jnp.array([p[name] for name in names + gains], float)

    def terms(self, p: Parameters) -> Terms:
        """At σ² = 1."""
        found = each(self.model, p, lambda component, own: component.terms(own, Setting(self.step_hours, self.columns)))
        found += sensor_noise.terms(p, self.step_hours, len(self.columns.owners)) if self.sensors else ()
        shared, spatial = (tuple(one for one in found if isinstance(one, kind)) for kind in (Shared, Spatial))
        return Terms(shared, spatial, has(self.model, MeanDay))  # type: ignore[arg-type]
