"""How long each reading lasts, where the file does not say, from the grid that its stamps lie on."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdlm.readers.parsing.stamps import DAY, HOUR

_ENOUGH_GAPS = 12
Seconds = Int[np.ndarray, " rows"]


def _off_grid(gaps: Seconds, step: Seconds | int) -> Bool[np.ndarray, " rows"]:
    """The gaps that are not a whole number of steps, give or take a logger's drift."""
    return abs(gaps - step * np.maximum(np.round(gaps / step), 1)) > 0.1 * step


def _fits(share_off: np.ndarray, step: Seconds | int) -> np.ndarray:
    """Hourly series may have a few stray stamps, each of which spoils two gaps."""
    return share_off <= np.where(step > 0.9 * HOUR, 1 / 3, 0.1)


def _grid(gaps: Seconds) -> int:
    """The longest step of which nearly all gaps are multiples. Missing readings lengthen gaps, but keep them on it."""
    short = gaps[gaps <= HOUR / 2]
    if not len(short):
        return HOUR
    common = int(np.gcd.reduce(gaps))
    usual = [int(step) for step in np.unique(short)[::-1] if HOUR % step == 0] + [common] * (common >= 600)
    fitting = (step for step in (HOUR, *usual) if _fits(_off_grid(gaps, step).mean(), step))
    return next(fitting, int(np.median(short)))


def steps(times: Seconds) -> Seconds:
    """The length of each of one instrument's readings. A day with a steady step of its own keeps it."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if not (gaps <= HOUR / 2).any():
        return np.full(len(times), HOUR)
    day = distinct[:-1] // DAY
    by_day = pd.Series(gaps).groupby(day)
    median = by_day.quantile(0.5, interpolation="lower").clip(upper=HOUR)
    step = median.loc[day].to_numpy()
    shares = pd.DataFrame({"off": _off_grid(gaps, step), "one": abs(gaps - step) <= 0.1 * step}).groupby(day).mean()
    steady = (
        (by_day.size() >= _ENOUGH_GAPS) & (shares["one"] > 0.6) & _fits(shares["off"].to_numpy(), median.to_numpy())
    )
    own = median.where(median < 0.9 * HOUR, HOUR)[steady]
    others = gaps[~steady.loc[day].to_numpy()]
    if len(own) and len(others) < _ENOUGH_GAPS:
        return own.reindex(times // DAY, method="nearest").to_numpy()
    return own.reindex(times // DAY, fill_value=_grid(others)).to_numpy()
