"""A run whose draws of the parameters come from a sampler of the user's own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from jaxtyping import Float

from jaxdlm.dlm.parameter import DOMAINS, Parameter
from jaxdlm.errors import InputError
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.fitting import datasets
from jaxdlm.models.refusals import require_fittable
from jaxdlm.models.remarks import remarks
from jaxdlm.models.settings import OUTSIDE, Options, resolve
from jaxdlm.models.windows import begin
from jaxdlm.network.network import Network
from jaxdlm.runs.contents import RunContents, checked
from jaxdlm.runs.run import Run
from jaxdlm.support.precision import float64
from jaxdlm.support.progress import silent
from jaxdlm.support.wording import listed


def _records(
    draws: Mapping[str, Any], wanted: Mapping[str, Parameter], windows: int | None
) -> dict[str, Float[np.ndarray, "windows chains draws"]]:
    if set(draws) != set(wanted) or not wanted:
        raise InputError(
            f"The draws must be of exactly {listed(wanted, 50) or 'some parameter'}, not {listed(map(str, draws), 50)}."
        )
    found = {name: np.asarray(draws[name], float) for name in wanted}
    shape, axes = next(iter(found.values())).shape, "(chain, draw)" if windows is None else f"(chain, draw, {windows})"
    for name, values in found.items():
        if (
            values.shape != shape
            or shape[2:] != (() if windows is None else (windows,))
            or len(shape) < 2
            or not values.size
        ):
            raise InputError(f"All the draws must have one shape, {axes}. Those of {name} have {values.shape}.")
        allowed, wording = DOMAINS[wanted[name].domain]
        if not (np.isfinite(values).all() and allowed(values.min()) and allowed(values.max())):
            raise InputError(f"The draws of {name} must be {wording}. If they are positions, use core.constrain.")
    return {name: np.moveaxis(values.reshape(*shape[:2], -1), 2, 0) for name, values in found.items()}


@float64
def run_from_draws(
    network: Network, posterior: Mapping[str, Any], *, check: bool = True, **options: Unpack[Options]
) -> Run:
    """A run that predicts, saves and reports, from draws that your own sampler made.

    Args:
        network: the readings.
        posterior: draws of every sampled parameter in its own units, on (chain, draw), and then on any windows.
        check: as for `fit`.
        **options: those that made the problem.

    Example:
        >>> parameters = core.constrain(problem, core.initial_position(problem))
        >>> draws = {name: value.reshape(1, 1) for name, value in parameters.items()}
        >>> run = core.run_from_draws(network, draws, model="paper", check=False)
    """
    settings = resolve(network, options)
    require_fittable(network, settings)
    begun = begin(network, settings)
    wanted = {name: own for name, own in settings.kind.parameters(network).items() if name not in settings.fixed}
    records = _records(posterior, wanted, len(begun) if settings.window_hours else None)
    windows, (_, chains, count) = settings.kind.learn(begun, settings, silent)[0], next(iter(records.values())).shape
    settings = replace(
        settings, sampler=OUTSIDE, phase_step="exact", chains=chains, draws=count, warmup=0, automatic=False
    )
    derived, on_readings = tuple(window.derived for window in windows), tuple(remarks(network, windows, settings))
    notes = ("The parameters' draws came from another sampler.",)
    fitted = Fitted(network, settings, derived, *datasets(windows, settings, records), on_readings, notes)
    return Run(checked(fitted, silent) if check else RunContents(fitted))
