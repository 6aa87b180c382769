"""Polygons and points from GeoJSON, GeoPackage, shapefiles or GeoDataFrames, in a network's coordinates."""

import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.geo.crs import conversion, is_geographic, places_at, within_turn, xy_of
from jaxdlm.geo.files import first_bytes, is_path, part_needed, split
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.support.wording import listed, quoted

_GEOJSON = (".geojson", ".json")
_FORMATS = (*_GEOJSON, ".gpkg", ".shp")
_ID_COLUMNS = ("site", "id", "geoid", "geoid20", "geoid10", "fips", "nuts_id", "code", "region", "name")


class Shapes(NamedTuple):
    """`geometries` are shapely's, one for each row of `table`. `file` names them to the user."""

    file: str
    table: pd.DataFrame
    geometries: np.ndarray


def _has_shapes(source: Any) -> bool:
    """Whether this is a GeoDataFrame, a GeoSeries, a shapely geometry, or a file with the name of a vector format."""
    if is_path(source):
        return split(source)[0].suffix.lower() in (*_FORMATS, ".zip")
    return isinstance(source, shapely.Geometry) or hasattr(type(source), "crs")


def has_points(source: Any, sites: pd.DataFrame) -> bool:
    """Whether points are to be read as shapes. JSON, a zip archive or a GeoDataFrame may also hold a plain table."""
    if not _has_shapes(source):
        return False
    if not is_path(source):
        return not set(coordinate_names(sites)) <= set(getattr(source, "columns", ()))
    path = split(source)[0]
    if path.suffix.lower() == ".zip":
        return zipfile.is_zipfile(path) and any(not name.lower().endswith(".json") for name in _members(path))
    return path.suffix.lower() != ".json" or b"FeatureCollection" in first_bytes(path, 1000)


def _members(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if name.lower().endswith(_FORMATS) and "__MACOSX" not in name]


def _address(path: Path) -> str:
    """What GDAL is to open: the file, or the one vector file in a zip archive."""
    if path.suffix.lower() != ".zip":
        return str(path.resolve())
    members = _members(path)
    if len(members) != 1:
        found = f"several: {listed(members)}" if members else "none"
        raise InputError(f"{path} must hold one shapefile, GeoPackage or GeoJSON file, and holds {found}.")
    return f"/vsizip/{path.resolve()}/{members[0]}"


def _from_file(source: Any) -> tuple[Shapes, Any]:
    import pyogrio

    path, layer = split(source)
    first_bytes(path)
    try:
        address = _address(path)
        layers = [name for name, kind in pyogrio.list_layers(address) if kind]
        if layer not in layers and (layer is not None or len(layers) > 1):
            cause = "has several layers" if layer is None else f"has no layer {quoted(layer)}"
            raise part_needed(path, cause, layers, layers[0])
        about, _, geometries, columns = pyogrio.raw.read(address, layer=layer or layers[0], force_2d=True)
    except (RuntimeError, IndexError, zipfile.BadZipFile, UnicodeError):
        raise InputError(
            f"Cannot read any shapes from {path}. Check that it is whole; a shapefile needs its .shx and .dbf files."
        ) from None
    table = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)), index=pd.RangeIndex(1, len(geometries) + 1))
    return Shapes(str(path), table, shapely.from_wkb(geometries, on_invalid="ignore")), about["crs"]


def _moved(shapes: Shapes, crs: pyproj.CRS | None, sites: pd.DataFrame) -> np.ndarray:
    geographic, projected = is_geographic(sites), crs is not None and crs.is_projected
    geometries, lengths = shapes.geometries.copy(), shapely.length(shapes.geometries)
    if projected:
        # A straight edge in one projection is a curve in another.
        geometries[lengths > 0] = shapely.segmentize(geometries[lengths > 0], lengths[lengths > 0] / 64)
    xy, part = shapely.get_coordinates(shapely.get_parts(geometries), return_index=True)
    x, y = conversion(crs, geographic, shapes.file, to_file=False)(xy).T
    if not np.isfinite(x + y).all() or (geographic and ((np.abs(y) > 90) | (np.abs(x) > 360)).any()):
        raise InputError(
            f"The coordinates in {shapes.file} do not fit its coordinate system. Save it with the right one; GeoJSON "
            "that names none must have longitude, then latitude."
        )
    if geographic:
        first = x[np.searchsorted(part, part)]
        x = (within_turn(x, first) if projected else x) + (within_turn(first, xy_of(sites)[0, 0]) - first)
    return shapely.set_coordinates(geometries, np.column_stack([x, y]))


def read_shapes(source: Any, sites: pd.DataFrame) -> Shapes:
    """In the x and y of these sites, with longitudes that run on across the 180th meridian."""
    geographic = is_geographic(sites)
    if not _has_shapes(source):
        what = str(source) if is_path(source) else f"A {type(source).__name__}"
        raise InputError(f"{what} holds no shapes. Give .geojson, .gpkg, .shp or a .zip of one, or a GeoDataFrame.")
    if is_path(source):
        shapes, crs = _from_file(source)
        if not geographic and crs == "EPSG:4326" and shapes.file.lower().endswith(_GEOJSON):
            crs, doubt = None, f"The sites have only x_km and y_km, so {shapes.file} is taken to be in the same km."
            warnings.warn(doubt, JaxdlmWarning, stacklevel=2)
    elif isinstance(source, shapely.Geometry):
        shapes, crs = Shapes("the geometry", pd.DataFrame(index=[1]), np.array([source])), "EPSG:4326" * geographic
    else:
        table = (
            pd.DataFrame(source).drop(columns=source.geometry.name)
            if source.ndim == 2
            else pd.DataFrame(index=source.index)
        )
        shapes, crs = Shapes(f"the {type(source).__name__}", table, np.array(source.geometry, dtype=object)), source.crs
    if not len(shapes.table):
        raise InputError(f"There are no shapes in {shapes.file}.")
    return shapes._replace(geometries=_moved(shapes, pyproj.CRS(crs) if crs else None, sites))


def _polygons(shapes: Shapes, names: pd.Index) -> np.ndarray:
    """Repaired where they cross themselves, and without any lines or points."""
    geometries = shapes.geometries.copy()
    for index in np.flatnonzero(
        ~shapely.is_valid(geometries) | (shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION)
    ):
        parts = shapely.get_parts(shapely.get_parts(geometries[index]))
        geometries[index] = shapely.union_all(shapely.buffer(shapely.make_valid(parts), 0))
    if (flat := ~(shapely.area(geometries) > 0)).any():
        raise InputError(f"In {shapes.file}, shape {listed(map(quoted, names[flat]))} has no area. Give only polygons.")
    return geometries


def read_boundary(source: Any, sites: pd.DataFrame) -> shapely.Geometry:
    """All the polygons of a source as one."""
    shapes = read_shapes(source, sites)
    return shapely.union_all(_polygons(shapes, shapes.table.index.astype(str)))


def read_named_polygons(source: Any, sites: pd.DataFrame) -> pd.Series:
    """Polygons to draw, by their names or else their ids. Those may be repeated, or empty."""
    shapes = read_shapes(source, sites)
    columns = {str(name).lower(): name for name in shapes.table}
    column = next((columns[name] for name in ("name", *_ID_COLUMNS) if name in columns), None)
    names = [""] * len(shapes.table) if column is None else shapes.table[column].astype(object).fillna("").map(str)
    return pd.Series(_polygons(shapes, shapes.table.index.astype(str)), list(names))


def _ids(shapes: Shapes, column: str | None) -> pd.Index:
    table = shapes.table.reset_index() if shapes.table.index.name not in (None, *shapes.table) else shapes.table
    columns = {str(name).lower(): name for name in table}
    choices = f"Choose from {listed(map(str, table), 12)} with --region-id." if columns else "It has no columns."
    if column is None:
        usual = [columns[name] for name in _ID_COLUMNS if name in columns] or list(table)
        if len(usual) > 1 and str(usual[0]).lower() not in _ID_COLUMNS:
            raise InputError(f"Cannot tell which column of {shapes.file} names the regions. {choices}")
        values = table[usual[0]] if usual else table.index.to_series(name="index")
    elif column in table or column.lower() in columns:
        values = table[column if column in table else columns[column.lower()]]
    else:
        raise InputError(f"There is no column {quoted(column)} in {shapes.file}. {choices}")
    ids = pd.Index(
        [str(int(own) if isinstance(own, float) and own.is_integer() else own) for own in values], name="site"
    )
    where = f"in the column {quoted(str(values.name))} of {shapes.file}"
    if (blank := values.isna().to_numpy() | (ids.str.strip() == "")).any():
        raise InputError(f"Region number {np.argmax(blank) + 1} has no id {where}. {choices}")
    if ids.has_duplicates:
        repeated = listed(map(quoted, ids[ids.duplicated()].unique()))
        raise InputError(f"The id {repeated} is repeated {where}, and each region needs its own. {choices}")
    return ids


def read_regions(source: Any, column: str | None, sites: pd.DataFrame) -> pd.Series:
    """Polygons by their text ids, in the source's order."""
    shapes = read_shapes(source, sites)
    ids = _ids(shapes, column)
    return pd.Series(_polygons(shapes, ids), ids)


def read_points(source: Any, sites: pd.DataFrame) -> pd.DataFrame:
    """The source's table, with the coordinates of its points named as those of the sites."""
    shapes, geographic = read_shapes(source, sites), is_geographic(sites)
    if (shapely.get_num_coordinates(shapes.geometries) != 1).any():
        raise InputError(f"Every shape in {shapes.file} must be a single point. For polygons, give their centroids.")
    xy = shapely.get_coordinates(shapes.geometries)
    if geographic:
        xy[:, 0] = within_turn(xy[:, 0], 0)
    places = places_at(xy, geographic)
    return shapes.table.assign(**{name: column.to_numpy() for name, column in places.items()})
