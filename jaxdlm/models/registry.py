"""The built-in models, and the engine that runs a sum of components."""

from typing import Any

from jaxdlm.dlm import default_model, paper_model
from jaxdlm.dlm.component import Component, Sum, has
from jaxdlm.dlm.declared import require_suited
from jaxdlm.dlm.modifiers import MeanDay, Stage
from jaxdlm.dlm.statement import from_statement
from jaxdlm.errors import InputError
from jaxdlm.models.exact import Exact
from jaxdlm.models.model import Model
from jaxdlm.models.paper.model import Paper
from jaxdlm.models.stationary.model import Stationary
from jaxdlm.network.network import Network
from jaxdlm.support.wording import listed

MODELS: dict[str, Model] = {"stationary": Stationary(), "paper": Paper()}
EXAMPLES = {"stationary": default_model.EXAMPLE, "paper": paper_model.EXAMPLE}
COMPOSED, ENGINES = "composed", ("spectral", "exact")


def as_sum(given: Any) -> Sum | None:
    """From components, or the tables of a TOML file. None for anything else, such as a model's name."""
    if isinstance(given, list):
        return from_statement(given)
    return Sum((given,)) if isinstance(given, Component) else given if isinstance(given, Sum) else None


def _why_exact(model: Sum, step_hours: int) -> str:
    reasons = (f"{one.name} {why}" for one in model if (why := one.needs_exact(step_hours)))
    changing = any(
        one.across is None and "sd" in one.arguments_of_parameters() and one.values.get("hours") != float("inf")
        for one in model
    )
    return next(reasons, "no shared component changes in time" if has(model, MeanDay) and not changing else "")


def engine_for(model: Sum, network: Network, asked: str | None) -> str:
    """The spectral one wherever it can serve."""
    require_suited(model, network)
    reason = _why_exact(model, network.step_hours)
    if asked == "spectral" and reason:
        raise InputError(f"The spectral engine cannot run this model, because {reason}. Leave out `engine`.")
    spectral_only = [one.name for one in model if isinstance(one, Stage)]
    if spectral_only and (reason or asked == "exact"):
        raise InputError(
            f"The model needs the exact engine, because {reason or 'it was asked for'}, and that has no "
            f"{listed(spectral_only)}. Use model.without({', '.join(map(repr, spectral_only))})."
        )
    return asked or ("exact" if reason else "spectral")


def on_engine(model: Sum, engine: str) -> Model:
    """What implements the sum."""
    return Stationary(model) if engine == "spectral" else Exact(model, _why_exact(model, 1) or "it was asked for")
