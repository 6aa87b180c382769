"""What a run consists of."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

import xarray as xr

from jaxdlm.assessment.self_check import SelfCheck, self_check
from jaxdlm.models.fitted import Fitted
from jaxdlm.runs import verdict
from jaxdlm.support.progress import Progress


class Outdated(NamedTuple):
    """What an earlier version of the model derived from each window. It is kept, and never interpreted."""

    model_version: int
    derived: tuple[xr.Dataset, ...]


class RunContents(NamedTuple):
    """All that a run file holds.

    Attributes:
        versions: of the libraries that fitted a run which was loaded. A new fit has none.
        outdated: None unless the run is older than its model. `fitted` then has nothing derived, and cannot predict.
        previous: the fits that refitting has replaced, oldest first.
    """

    fitted: Fitted
    check: SelfCheck | None = None
    versions: Mapping[str, str] | None = None
    outdated: Outdated | None = None
    previous: tuple[xr.DataTree, ...] = ()

    @property
    def fitted_with(self) -> Mapping[str, str]:
        """The versions of jaxdlm and of the libraries that affect the draws."""
        return self.versions or {name: version(name) for name in ("jaxdlm", "jax", "jaxlib", "blackjax", "numpy")}


def checked(fitted: Fitted, progress: Progress) -> RunContents:
    """With its check. A check that fails becomes a doubt, so that it cannot lose the fit."""
    try:
        return RunContents(fitted, self_check(fitted, progress))
    except Exception as error:
        return RunContents(replace(fitted, doubts=(*fitted.doubts, verdict.on_failed_check(error))))
