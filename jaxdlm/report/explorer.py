"""What the page's script needs for the map to explore."""

import base64
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib import colormaps
from matplotlib.colors import to_hex

from jaxdlm.network.geometry import distances_km
from jaxdlm.network.instruments import references
from jaxdlm.network.network import Network
from jaxdlm.report.estimates import MOST_PLACE_DAYS, Surface
from jaxdlm.report.maps import COLOURS, MOST_NAMED_SITES, spread_range
from jaxdlm.support.wording import printable, units_label

# The longer side of the map, in the units of its drawing.
_SIDE = 1000
_NO_VALUE = 2**16 - 1


class Explorer(NamedTuple):
    """`data` goes to the script as JSON, and `paths` has an SVG path for each kind of line."""

    size: list[float]
    paths: dict[str, str]
    times: pd.DatetimeIndex
    data: dict[str, Any]


def _packed(values: Float[np.ndarray, "days places"]) -> dict[str, Any]:
    """Two bytes for each value, which is `low + step * code`."""
    known = values[np.isfinite(values)]
    low, step = (known.min(), np.ptp(known) / (_NO_VALUE - 1)) if known.size else (0, 0)
    codes = np.where(np.isfinite(values), np.round((values - low) / (step or 1)), _NO_VALUE).astype("<u2")
    return {"low": float(low), "step": float(step), "codes": base64.b64encode(codes.tobytes()).decode()}


def _days_to_keep(surface: Surface, monitors: int) -> slice:
    """All that fit on the page, or else the stretch with the highest mean."""
    length = int(np.clip(MOST_PLACE_DAYS // (len(surface.places) + monitors), 1, len(surface.times)))
    first = int(np.convolve(np.nanmean(surface.daily["mean"], axis=1), np.ones(length), "valid").argmax())
    return slice(first, first + length)


def _position(place: list[float], geographic: bool) -> str:
    east, north = place
    if not geographic:
        return f"x {east:.1f} km, y {north:.1f} km"
    east = (east + 180) % 360 - 180
    return f"{abs(north):.3f}°{'NS'[north < 0]}, {abs(east):.3f}°{'EW'[east < 0]}"


def explorer_of(network: Network, surface: Surface) -> Explorer:
    """Places without a prediction are left out."""
    area, cells, quantity = surface.area, surface.cells, surface.quantity
    scale = area.km_per_unit * _SIDE / (np.ptp(area.box, axis=0) * area.km_per_unit).max()

    def drawn(xy: Any) -> list[list[float]]:
        return np.round((np.asarray(xy) - [area.box[0, 0], area.box[1, 1]]) * scale * [1, -1], 1).tolist()

    true, network = ~network.is_sensor, references(network)
    known, days, monitors = np.isfinite(surface.mean), _days_to_keep(surface, len(network.sites)), area.sites[true]
    places, times = (monitors if cells is None else surface.places)[known], surface.times[days]
    xy, distances = places[area.names].to_numpy(), distances_km(places, network.sites)
    own = np.arange(len(places))
    nearest, home = (own, own) if cells is None else (distances.argmin(axis=1), distances.argmin(axis=0))
    clock = " %H:%M" if quantity.metric.period == "hour" else ""
    means = surface.daily["mean"][days, known]
    day = int(np.nanmean(means, axis=1).argmax())
    data = {
        "quantity": quantity.short,
        "units": printable(units_label(network.units)),
        "threshold": quantity.threshold,
        "times": [f"{time.day} {time:%b %Y{clock}}" for time in times],
        "cell": None if cells is None else (cells.steps * scale).tolist(),
        "places": drawn(xy),
        "positions": [
            _position(place, area.geographic) + (f" in {printable(region)}" if region else "")
            for place, region in zip(xy.tolist(), area.region_of(xy), strict=True)
        ],
        "nearest": nearest.tolist(),
        "km": np.round(distances[own, nearest], 1).tolist(),
        "monitors": drawn(monitors[area.names]),
        "names": [printable(site) for site in network.sites.index],
        "homes": home.tolist(),
        "homeKm": np.round(distances[home, np.arange(len(home))], 1).tolist(),
        "measured": _packed(quantity.measured[days][:, true]),
        "layers": {name: _packed(values[days, known]) for name, values in surface.daily.items()},
        "colours": {name: list(map(to_hex, colormaps[own](np.linspace(0, 1, 128)))) for name, own in COLOURS.items()},
        "spread": spread_range(surface.daily["sd"][days, known]),
        "opening": {"day": day, "place": int(np.nan_to_num(means[day], nan=-np.inf).argmax())},
        "named": len(monitors) <= MOST_NAMED_SITES,
    }
    paths = {
        kind: "".join("M" + " ".join(f"{x:g},{y:g}" for x, y in drawn(line)) for line in lines)
        for kind, lines in area.lines(area.box).items()
    }
    return Explorer(np.round(np.ptp(area.box, axis=0) * scale, 1).tolist(), paths, times, data)
