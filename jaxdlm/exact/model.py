"""From windows of readings to the problems of a sum on the exact engine."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float, PRNGKeyArray

from jaxdlm.dlm import declared, design
from jaxdlm.dlm.component import Sum, has
from jaxdlm.dlm.design import Columns
from jaxdlm.dlm.in_time import Level
from jaxdlm.dlm.model import Model, ModelSettings, Parameter, Window
from jaxdlm.dlm.modifiers import Scale
from jaxdlm.dlm.priors import Prior
from jaxdlm.dlm.problem import Target, padded
from jaxdlm.exact.problem import ExactProblem
from jaxdlm.network.network import Network
from jaxdlm.support.progress import Progress
from jaxdlm.support.wording import counted, significant

# As measured on one core: the seconds that the filter takes for a row, and for each multiplication.
_ROW_SECONDS, _PRODUCT_SECONDS = 1e-5, 2e-10
# What a default fit costs, in likelihoods: its draws and each parameter's share of the gradients.
_FOR_DRAWS, _FOR_A_PARAMETER = 600, 50


def _duration(seconds: float) -> str:
    amount, unit = next(
        (seconds / size, unit)
        for size, unit in ((3600, "hour"), (60, "minute"), (1, "second"))
        if seconds >= 1.5 * size or size == 1
    )
    return counted(max(round(amount), 1), unit)


@dataclass(frozen=True)
class Exact(Model):
    """`reason` says why this engine was chosen."""

    model: Sum
    reason: str

    samplers = ("marginal",)
    kernels = ("exponential",)
    transform = "sqrt"
    stationary = False
    general = True

    def parameters(self, network: Network) -> dict[str, Parameter]:
        return declared.parameters_of(self.model)

    def priors(self, network: Network, derived: xr.Dataset) -> dict[str, Prior]:
        return declared.priors_of(self.model, network, derived)

    def has_nugget(self, settings: ModelSettings) -> bool:
        return declared.has_nugget(self.model, settings.fixed)

    def begin(self, window: Window) -> Window:
        placed = any(isinstance(one, Level) and "initial" in one.values for one in self.model)
        held = {
            "offset": 0.0 if placed else np.nanmean(window.network.values),
            "covariate_standards": (("moment", "column"), np.array(design.moments(window.network))),
        }
        return window._replace(derived=window.derived.assign(held))

    def build(self, windows: Sequence[Window], settings: ModelSettings, rounded: bool = True) -> list[ExactProblem]:
        rows, sites = np.max([window.network.values.shape for window in windows], axis=0).tolist()
        problems = []
        for network, derived in windows:
            columns, first = Columns.of(network), 24 * network.start.weekday() + network.start.hour
            problem = ExactProblem(
                **self.common_fields(Window(network, derived), settings, rows, sites),
                hours=first + network.step_hours * np.arange(float(rows)),
                offset=derived["offset"].values,
                variance=np.asarray(declared.SIGMA_SHARE**-2 if has(self.model, Scale) else derived["variance"]),
                covariates=padded(columns.values(network), rows if columns.hourly else 1, sites),
                standards=derived["covariate_standards"].values,
                present=np.arange(sites) < len(network.sites),
                model=self.model,
                columns=columns,
                step_hours=network.step_hours,
            )
            problems.append(problem)
        return problems

    def _cost(self, windows: Sequence[Window], settings: ModelSettings) -> tuple[int, float, float]:
        """The number of states, and about how many seconds a likelihood and a default fit take."""
        (problem,) = self.build(windows[:1], settings)
        system = jax.eval_shape(ExactProblem.system, problem, problem.fixed | problem.typical())
        (rows, sites), states = problem.values.shape, len(system.initial_mean)
        products = (states + sites) ** 2 * sites + 2 * states**3 * (system.transition is not None) + 8 * states**2
        once = rows * (_ROW_SECONDS + _PRODUCT_SECONDS * products)
        return (
            states,
            once,
            once * len(windows) * (_FOR_DRAWS + _FOR_A_PARAMETER * len(problem.priors)) * bool(problem.priors),
        )

    def learn(
        self, windows: Sequence[Window], settings: ModelSettings, progress: Progress
    ) -> tuple[Sequence[Window], Sequence[Target]]:
        states, _, seconds = self._cost(windows, settings)
        progress(f"The exact engine has {counted(states, 'state')}, and needs about {_duration(20 + seconds)}", 0, None)
        return super().learn(windows, settings, progress)

    def remarks(self, windows: Sequence[Window], settings: ModelSettings) -> list[str]:
        states, once, _ = self._cost(windows, settings)
        return [
            f"The exact engine ran, because {self.reason}. It has {counted(states, 'state')}, and a likelihood takes "
            f"about {significant(once, 1)} s. That grows as the rows, and as the cube of the sites."
        ]

    def work_values(self, sites: int, rows: int, settings: ModelSettings) -> float:
        states = 2 * sites * sum(one.across is not None for one in self.model.components)
        return (rows / 48 + 400) * states**2 + 100 * rows * (states + 64)

    def generate(self, key: PRNGKeyArray, problem: ExactProblem) -> Float[np.ndarray, "rows sites"]:
        return np.asarray(jax.jit(ExactProblem.simulate)(problem, key, problem.fixed))
