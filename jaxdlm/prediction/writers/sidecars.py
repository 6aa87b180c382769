"""The files in which GDAL and QGIS keep a raster's overviews, mask and statistics."""

import os
from pathlib import Path

_SUFFIXES = (".ovr", ".aux.xml", ".aux", ".msk", ".msk.ovr", ".ovr.aux.xml")


def _is_erdas_overview(file: Path, raster: Path) -> bool:
    """One called `map.aux` names the raster that it belongs to. Other programs use that ending too."""
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        start = opened.read(1 << 16)
    return start.startswith(b"EHFA_HEADER_TAG") and raster.name.encode(errors="replace") + b"\0" in start


def remove_sidecars(path: Path) -> None:
    """Of a raster that was just replaced, as GDAL's own overwrite does. A GIS would show the old values from them."""
    for raster in {path, path.resolve()}:
        for suffix in _SUFFIXES:
            for spelling in (suffix, suffix.upper()):
                if os.path.isfile(sidecar := raster.with_name(raster.name + spelling)):  # noqa: PTH113
                    sidecar.unlink()
        if _is_erdas_overview(sidecar := raster.with_suffix(".aux"), raster):
            sidecar.unlink()
