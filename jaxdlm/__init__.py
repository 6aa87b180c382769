"""Hourly ozone between monitors, with honest uncertainty.

The names here, and those in `jaxdlm.dlm`, `jaxdlm.core`, `jaxdlm.theory` and `jaxdlm.report`, are public.
Every other module is not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxdlm.assessment.tuning.rescaling import Tau2Tuning, tune_tau2
    from jaxdlm.assessment.validation import Validation, validate
    from jaxdlm.errors import InputError, JaxdlmWarning, NumericalError
    from jaxdlm.models.simulation import simulate
    from jaxdlm.network.network import Network
    from jaxdlm.readers.download import download
    from jaxdlm.readers.reading import read
    from jaxdlm.runs.fitting import fit
    from jaxdlm.runs.run import Run, load
    from jaxdlm.support.devices import use_devices

__all__ = [
    "InputError",
    "JaxdlmWarning",
    "Network",
    "NumericalError",
    "Run",
    "Tau2Tuning",
    "Validation",
    "download",
    "fit",
    "load",
    "read",
    "simulate",
    "tune_tau2",
    "use_devices",
    "validate",
]

# Names are imported when first used, so that reading files and `jaxdlm --help` do not wait for JAX.
_HOMES = {
    "readers.download": ("download",),
    "network.network": ("Network",),
    "readers.reading": ("read",),
    "support.devices": ("use_devices",),
    "errors": ("InputError", "JaxdlmWarning", "NumericalError"),
    "runs.fitting": ("fit",),
    "assessment.tuning.rescaling": ("Tau2Tuning", "tune_tau2"),
    "runs.run": ("Run", "load"),
    "models.simulation": ("simulate",),
    "assessment.validation": ("Validation", "validate"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("jaxdlm")
    if name in ("core", "dlm", "report", "theory"):
        return import_module(f"jaxdlm.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"jaxdlm.{module}"), name)
    raise AttributeError(f"module 'jaxdlm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
