"""Water, shores and borders, from Natural Earth's 1:10m layers. `scripts/build_outlines.py` packs them."""

from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.polygon import orient

Box = Float[np.ndarray, "2 2"]
"""The south-west corner and then the north-east one, each as east and north."""
Lines = list[Float[np.ndarray, "_ 2"]]

# Detail below this share of the map's size cannot be seen, and would only make the page larger.
_FINEST = 1 / 1000


def _owners(counts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(counts)), counts)


@cache
def _packaged(kind: str) -> np.ndarray:
    with (files("jaxdlm.report") / "outlines.npz").open("rb") as file, np.load(file) as arrays:
        moves = np.ascontiguousarray(arrays[f"{kind}_moves"].T).view("<i4") - 128
        lengths, xy = arrays[f"{kind}_lengths"], moves.cumsum(axis=0) * arrays["step"]
        rings = arrays.get(f"{kind}_rings")
    if rings is None:
        return shapely.linestrings(xy, indices=_owners(lengths))
    return shapely.polygons(shapely.linearrings(xy, indices=_owners(lengths)), indices=_owners(rings))


def clipped(lines: np.ndarray, box: Box) -> Lines:
    """The parts of shapely's lines that lie in a box and are large enough to see there."""
    finest = _FINEST * np.ptp(box, axis=0).max()
    parts = shapely.get_parts(shapely.clip_by_rect(lines, *box.ravel()))
    parts = shapely.simplify(parts[shapely.length(parts) > 4 * finest], finest, preserve_topology=False)
    return [shapely.get_coordinates(part) for part in parts]


def _turns(box: Box) -> list[np.ndarray]:
    return [np.array([east, 0]) for east in (-360, 0, 360) if box[0, 0] - east < 180 and box[1, 0] - east > -180]


def _covered(kind: str, box: Box) -> shapely.Geometry:
    """What the polygons of a kind cover of a box, as far as that can be seen."""
    finest, found = _FINEST * np.ptp(box, axis=0).max(), []
    for turn in _turns(box):
        parts = shapely.get_parts(shapely.clip_by_rect(_packaged(kind), *(box - turn).ravel()))
        parts = shapely.simplify(parts[shapely.length(parts) > 8 * finest], finest)
        # Rounding to the packaged grid leaves some rings crossing themselves, which a buffer mends.
        found += list(shapely.buffer(shapely.transform(parts, turn.__add__), finest / 100, join_style="bevel"))
    return shapely.union_all(found)


def outlines_in(box: Box) -> dict[str, Lines]:
    """Each kind of line in a box of longitudes and latitudes, which may run past the 180th meridian.

    The lines of `water` are rings, which have the water on their left.
    """
    return _outlines_in(*box.ravel().tolist())


@lru_cache(8)
def _outlines_in(*corners: float) -> dict[str, Lines]:
    """A report draws the same box many times."""
    box = np.reshape(corners, (2, 2))
    wider = box + np.outer([-0.02, 0.02], np.ptp(box, axis=0))
    water = shapely.box(*wider.ravel()).difference(_covered("land", wider)).union(_covered("lake", wider))
    bodies = [orient(body) for body in shapely.get_parts(water) if body.area > 0]
    rings = shapely.get_rings(np.array(bodies, object))
    borders = {
        kind: [line + turn for turn in _turns(box) for line in clipped(_packaged(kind), box - turn)]
        for kind in ("state", "country")
    }
    return {
        "water": list(map(shapely.get_coordinates, rings)),
        **borders,
        "shore": clipped(shapely.boundary(bodies), box),
    }
