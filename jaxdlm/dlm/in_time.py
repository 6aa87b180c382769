"""The built-in components. Each parameter takes a number, a prior or a `Named` one, and has a default prior."""

import math
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxdlm.dlm.component import (
    INDEPENDENT,
    Component,
    Dynamics,
    Field,
    Part,
    Rows,
    Setting,
    Values,
    stationary_dynamics,
)
from jaxdlm.dlm.design import Columns
from jaxdlm.dlm.parameter import Parameter, Value, duration, real, size
from jaxdlm.dlm.priors import LogitNormal, LogNormal, Normal
from jaxdlm.dlm.processes import WHITE_NOISE, Process, lasting
from jaxdlm.dlm.terms import Shared, Spatial
from jaxdlm.errors import InputError
from jaxdlm.statespace.spectral import LINES

# Unless it is given, a first state has this many times the readings' variance.
_VAGUE = 4.0
_IN_A_FIELD = Field()


def _count(what: str, given: Any, least: int, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, int) or not least <= given <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most}, not {given!r}.")
    return given


def _first_states(component: Component, *prefixes: str) -> dict[str, Parameter]:
    """The parameters of those that were given. The others follow the readings."""
    found = {}
    for prefix in prefixes:
        found[prefix] = real("prior mean of its first state", 10)
        found[f"{prefix}_variance"] = size("prior variance of its first state", 2.0, 2)
    return {key: parameter for key, parameter in found.items() if key in component.values}


class _Stationary(Component):
    """One whose state-space form follows from its terms."""

    def _term(self, p: Values, setting: Setting, process: Process, variance: Any) -> Shared | Spatial:
        covariance = self.covariance(p, variance, len(setting.columns.owners))
        return Shared(process, variance) if covariance is None else Spatial(process, covariance)

    def needs_exact(self, step_hours: int) -> str:
        return "starts independently at each site" if self.across and self.across.independent_start else ""

    def parts(self, p: Values, rows: Rows) -> list[Part]:
        if self._has_own_dynamics():
            return super().parts(p, rows)
        independent = self.across is not None and self.across.independent_start
        found = []
        for term in self.terms(p, Setting(rows.step_hours, Columns((), (), ()))):
            variance = term.variance if isinstance(term, Shared) else term.field.variance
            correlation = None if isinstance(term, Shared) else replace(term.field, variance=1.0)
            dynamics = stationary_dynamics(term.process, variance, rows.hours / rows.step_hours)
            white = term.process is WHITE_NOISE and correlation is not None
            found.append(Part(dynamics, correlation, white, independent))
        return found

    def _has_own_dynamics(self) -> bool:
        return False


class Level(Component):
    """A random walk.

    Args:
        step_variance: of each row's step. 0 makes it a constant.
        initial: the prior mean of its first value. If no level or trend has one, the readings' mean serves.
        initial_variance: the prior variance of that value, by default four times the readings'.
        **common: `across` and `name`, as for any `Component`.
    """

    def __init__(
        self, step_variance: Value = None, initial: Value = None, initial_variance: Value = None, **common: Any
    ) -> None:
        super().__init__(step_variance=step_variance, initial=initial, initial_variance=initial_variance, **common)

    def _own_parameters(self) -> dict[str, Parameter]:
        return {"step_variance": size("variance of its step", 0.1, 2)} | _first_states(self, "initial")

    def needs_exact(self, step_hours: int) -> str:
        return "is a random walk"

    def dynamics(self, p: Values, rows: Rows) -> Dynamics:
        first = p.get("initial_variance", _VAGUE * rows.variance)
        return Dynamics([1.0], [p["step_variance"]], [first], [1.0], p.get("initial", 0.0))


class Trend(Level):
    """A local linear trend: a level whose slope, per row, is a random walk too.

    Args:
        slope_variance: of the slope's step.
        initial_slope, initial_slope_variance: the prior of the first slope. By default its mean is 0, and its standard
            deviation a hundredth of the level's.
        **level: as for `Level`.
    """

    def __init__(
        self,
        *,
        slope_variance: Value = None,
        initial_slope: Value = None,
        initial_slope_variance: Value = None,
        **level: Any,
    ) -> None:
        super().__init__(
            slope_variance=slope_variance,
            initial_slope=initial_slope,
            initial_slope_variance=initial_slope_variance,
            **level,
        )

    def _own_parameters(self) -> dict[str, Parameter]:
        own = {"slope_variance": size("variance of its slope's step", 0.001, 2)}
        return super()._own_parameters() | own | _first_states(self, "initial_slope")

    def dynamics(self, p: Values, rows: Rows) -> Dynamics:
        vague = _VAGUE * rows.variance
        return Dynamics(
            [[1.0, 1.0], [0.0, 1.0]],
            [p["step_variance"], p["slope_variance"]],
            [p.get("initial_variance", vague), p.get("initial_slope_variance", 1e-4 * vague)],
            [1.0, 0.0],
            [p.get("initial", 0.0), p.get("initial_slope", 0.0)],
        )


class Cycle(_Stationary):
    """α cos ωt + β sin ωt, where t counts the hours to the end of a row from a Monday's midnight.

    The amplitudes are stationary autoregressions, or random walks if `step_variance` is given.

    Args:
        period: in hours.
        sd, hours: the amplitudes' standard deviation, and how long they last. `math.inf` keeps them constant.
        step_variance: of the amplitudes' steps.
        phase: ties β to `phase` · α, as in the paper, which halves the states.
        initial: the mean of α, and for a random walk that of its first value.
        initial_variance: that of a random walk's first amplitudes, by default four times the readings'.
        **common: `across` and `name`, as for any `Component`.
    """

    def __init__(
        self,
        period: float,
        sd: Value = None,
        hours: Value = None,
        *,
        step_variance: Value = None,
        phase: Value = None,
        initial: Value = None,
        initial_variance: Value = None,
        **common: Any,
    ) -> None:
        if isinstance(period, bool) or not isinstance(period, int | float) or not 2 < period < math.inf:
            raise InputError(f"A cycle's period must be a number of hours above 2, not {period!r}.")
        if (initial_variance if step_variance is None else sd if hours is None else hours) is not None:
            raise InputError(
                "A cycle takes either sd and hours, or step_variance and initial_variance for random walks."
            )
        self.period = period
        walk: dict[str, Any] = {"step_variance": step_variance, "initial_variance": initial_variance}
        super().__init__(sd=sd, hours=hours, phase=phase, initial=initial, **walk, **common)

    def _usual_name(self) -> str:
        return f"cycle_{self.period:g}h".replace(".", "_")

    def _form(self) -> dict[str, Any]:
        return {"period": self.period}

    def _own_parameters(self) -> dict[str, Parameter]:
        found = {"sd": size("size of its amplitudes", 0.4), "hours": duration("how long they last", 48)}
        if "step_variance" in self.values:
            found = {"step_variance": size("variance of an amplitude's step", 0.02, 2)}
        if "phase" in self.values:
            found["phase"] = Parameter("the sine's weight", "", "real", Normal(0.0, 3.0))
        return found | _first_states(self, "initial")

    def _has_own_dynamics(self) -> bool:
        return bool({"step_variance", "phase", "initial"} & self.values.keys())

    def needs_exact(self, step_hours: int) -> str:
        if self._has_own_dynamics():
            return "is a random walk" if "step_variance" in self.values else "has a phase or a mean"
        if self.values.get("hours") == math.inf and 24 * step_hours / self.period not in LINES:
            return "is constant, with a period that has no band of its own"
        return super().needs_exact(step_hours)

    def terms(self, p: Values, setting: Setting) -> list[Shared | Spatial]:
        process = Process(_persistence(p["hours"], setting.step_hours), 2 * np.pi * setting.step_hours / self.period)
        return [self._term(p, setting, process, p["sd"] ** 2)]

    def dynamics(self, p: Values, rows: Rows) -> Dynamics:
        angles, mean = 2 * np.pi * (rows.hours + rows.step_hours) / self.period, p.get("initial", 0.0)
        waves = jnp.column_stack([jnp.cos(angles), jnp.sin(angles)])
        loadings = waves[:, :1] + p["phase"] * waves[:, 1:] if "phase" in p else waves
        ones, means = np.ones(loadings.shape[1]), jnp.array([mean, 0.0])[: loadings.shape[1]]
        if "step_variance" in p:
            first = p.get("initial_variance", _VAGUE * rows.variance)
            return Dynamics(ones, p["step_variance"] * ones, first * ones, loadings, means)
        kept, variances = _persistence(p["hours"], rows.step_hours), p["sd"] ** 2 * ones
        return Dynamics(kept * ones, (1 - kept**2) * variances, variances, loadings)

    def parts(self, p: Values, rows: Rows) -> list[Part]:
        """The mean of stationary amplitudes is one more constant state, which all sites share."""
        found = super().parts(p, rows)
        if "initial" in p and "step_variance" not in p:
            found.append(Part(Dynamics([1.0], [0.0], [0.0], found[0].dynamics.loadings[:, :1], p["initial"]), None))
        return found


def _persistence(hours: Any, step_hours: int) -> Any:
    return math.exp(-step_hours / hours) if isinstance(hours, float) else jnp.exp(-step_hours / hours)


class Autoregression(_Stationary):
    """A stationary autoregression.

    Args:
        sd: its standard deviation.
        hours: how long its correlation takes to fall to 1/e. `math.inf` makes it a constant.
        persistence: its correlation from one row to the next, in place of `hours`.
        order: above 1, it also has the partial autocorrelations `partial2`, `partial3` and so on.
        **common: those, and `across` and `name` as for any `Component`.
    """

    def __init__(
        self, sd: Value = None, hours: Value = None, *, persistence: Value = None, order: int = 1, **common: Any
    ) -> None:
        if hours is not None and persistence is not None:
            raise InputError("An autoregression takes hours or persistence, not both.")
        self.order = _count("An autoregression's order", order, 1, 12)
        super().__init__(sd=sd, hours=hours, persistence=persistence, **common)

    def _form(self) -> dict[str, Any]:
        return {"order": self.order} if self.order > 1 else {}

    def _own_parameters(self) -> dict[str, Parameter]:
        found = {"sd": size("its size", 0.4), "hours": duration("how long it lasts", 8)}
        if "persistence" in self.values:
            persistence = Parameter("its correlation over one row", "", "fraction", LogitNormal(0.7, 1.2))
            found = {"sd": found["sd"], "persistence": persistence}
        for lag in range(2, self.order + 1):
            found[f"partial{lag}"] = Parameter(
                f"artanh of its partial autocorrelation {lag}", "", "real", Normal(0.0, 0.5)
            )
        return found

    def _has_own_dynamics(self) -> bool:
        return self.order > 1

    def needs_exact(self, step_hours: int) -> str:
        return "has an order above 1" if self.order > 1 else super().needs_exact(step_hours)

    def _first(self, p: Values, step_hours: int) -> Any:
        return p["persistence"] if "persistence" in p else _persistence(p["hours"], step_hours)

    def terms(self, p: Values, setting: Setting) -> list[Shared | Spatial]:
        return [self._term(p, setting, Process(self._first(p, setting.step_hours)), p["sd"] ** 2)]

    def dynamics(self, p: Values, rows: Rows) -> Dynamics:
        """Durbin and Levinson's recursion gives the coefficients and the autocorrelations."""
        partials = [
            self._first(p, rows.step_hours),
            *(jnp.tanh(p[f"partial{lag}"]) for lag in range(2, self.order + 1)),
        ]
        weights, correlations, left, lags = jnp.zeros(0), jnp.ones(1), jnp.ones(()), np.arange(self.order)
        for partial in partials:
            correlations = jnp.append(correlations, weights @ correlations[:0:-1] + partial * left)
            weights, left = jnp.append(weights - partial * weights[::-1], partial), left * (1 - partial**2)
        transition, variance = jnp.vstack([weights, np.eye(self.order)[:-1]]), p["sd"] ** 2
        return Dynamics(
            transition, variance * left * (lags == 0), variance * correlations[np.abs(lags[:, None] - lags)], lags == 0
        )


class Noise(_Stationary):
    """White noise in time. By default it is independent between sites too.

    Args:
        sd: its standard deviation.
        **common: `name`, as for any `Component`.
    """

    usual_field = INDEPENDENT

    def __init__(self, sd: Value = None, *, across: Field | None = INDEPENDENT, **common: Any) -> None:
        super().__init__(sd=sd, across=across, **common)

    def _own_parameters(self) -> dict[str, Parameter]:
        return {"sd": size("its size", 0.2)}

    def terms(self, p: Values, setting: Setting) -> list[Shared | Spatial]:
        return [self._term(p, setting, WHITE_NOISE, p["sd"] ** 2)]


class SiteEffects(_Stationary):
    """Lasting differences between places: in their level, and in the first `cycles` harmonics of their mean day.

    Args:
        sd: their standard deviation in all.
        cycles: up to 3. Their sizes, over that of the level, are `ratio_24h`, `ratio_12h` and `ratio_8h`.
        nugget_trend: by how much the nugget's log odds rise from the middle harmonic to the last.
        **common: the ratios, and `name` as for any `Component`.
    """

    usual_field = _IN_A_FIELD

    def __init__(
        self,
        sd: Value = None,
        *,
        cycles: int = 0,
        nugget_trend: Value = None,
        across: Field = _IN_A_FIELD,
        **common: Any,
    ) -> None:
        if across is None:
            raise InputError("Site effects differ between sites, so they need a dlm.Field().")
        self.cycles = _count("The cycles of site effects", cycles, 0, LINES[-1])
        super().__init__(sd=sd, nugget_trend=nugget_trend, across=across, **common)

    def _usual_name(self) -> str:
        return "site"

    def _form(self) -> dict[str, Any]:
        return {"cycles": self.cycles} if self.cycles else {}

    def _own_parameters(self) -> dict[str, Parameter]:
        found = {"sd": size("their size", 0.3)}
        for order in range(1, self.cycles + 1):
            meaning = f"size of their {24 // order}-hour cycle, over that of their level"
            found[f"ratio_{24 // order}h"] = Parameter(meaning, "", "size", LogNormal(1.2 / 2**order, 0.6))
        found["nugget_trend"] = Parameter("rise in the nugget's log odds", "logit", "real", Normal(0.0, 1.5), 0.0)
        return found

    def terms(self, p: Values, setting: Setting) -> list[Shared | Spatial]:
        sizes = jnp.array([1.0, *(p[f"ratio_{24 // order}h"] for order in range(1, self.cycles + 1))]) ** 2
        variances, odds = (
            p["sd"] ** 2 * sizes / sizes.sum(),
            jnp.exp(p["nugget_trend"] * np.linspace(-1, 1, len(sizes))),
        )
        nuggets, field = (
            p["nugget"] * odds / (1 + p["nugget"] * (odds - 1)),
            self.covariance(p, 1.0, len(setting.columns.owners)),
        )
        assert field is not None
        return [
            Spatial(
                lasting(order * np.pi / 12),
                replace(field, variance=variances[order], nugget=nuggets[order], lasting=True),
            )
            for order in range(len(sizes))
        ]


class Regression(Component):
    """The effect of one of the network's covariates, in its standard units.

    Args:
        covariate: its name.
        slope: the fixed slope, or the first of a moving one. Leave it at 0 for a covariate of classes.
        sd: how much the slope differs between places if it is `across` a field, or between classes.
        step_variance: makes the slope a random walk.
        **common: `across` and `name`, as for any `Component`.
    """

    def __init__(
        self, covariate: str, slope: Value = None, *, sd: Value = None, step_variance: Value = None, **common: Any
    ) -> None:
        if not isinstance(covariate, str):
            raise InputError(f"A regression takes the name of one covariate, not {covariate!r}.")
        self.covariates = (covariate,)
        super().__init__(slope=slope, sd=sd, step_variance=step_variance, **common)

    def _usual_name(self) -> str:
        return self.covariates[0].replace("/", "_")

    def _form(self) -> dict[str, Any]:
        return {"covariate": self.covariates[0]}

    def _own_parameters(self) -> dict[str, Parameter]:
        sd, steps = size("how much its slope differs", 0.2), size("variance of its slope's step", 0.02, 2)
        return {
            "slope": real("change with one standard deviation", 1),
            "sd": sd if self.across or "sd" in self.values else sd._replace(default=0.0),
            "step_variance": steps if "step_variance" in self.values else steps._replace(default=0.0),
        }

    def needs_exact(self, step_hours: int) -> str:
        return "is a regression"

    def dynamics(self, p: Values, rows: Rows) -> Dynamics:
        columns = rows.covariates[self.covariates[0]]
        ones = np.ones(columns.shape[2])
        return Dynamics(ones, p["step_variance"] * ones, p["sd"] ** 2 * ones, columns, p["slope"])
