"""Keeping the folder of compiled code small and whole.

JAX writes an entry in place and never writes it again, so one that a kill or a full disk cut short would stay for good.
Its own size limit cannot serve either: that fails on entries which were written without it.
"""

import importlib
import json
import os
import zlib
from contextlib import suppress
from pathlib import Path

from jaxdlm.errors import InputError
from jaxdlm.support.atomic import replacing

MOST_BYTES = 10**9
_CHECKED = "checked.json"
_ZSTANDARD_START = bytes.fromhex("28b52ffd")


def _decompress(content: bytes) -> bytes:
    """JAX uses Zstandard where Python has it, and zlib elsewhere."""
    for module in ("compression.zstd", "zstandard") if content.startswith(_ZSTANDARD_START) else ():
        with suppress(ImportError):
            return importlib.import_module(module).decompress(content)
    return zlib.decompress(content)


def _is_whole(entry: Path) -> bool:
    try:
        return bool(_decompress(entry.read_bytes()))
    except Exception:  # Each decompressor has errors of its own.
        return False


def _latest_first(folder: Path) -> list[tuple[Path, os.stat_result]]:
    entries = []
    for entry in folder.glob("*-cache"):
        with suppress(OSError):
            entries.append((entry, entry.stat()))
    return sorted(entries, key=lambda pair: max(pair[1].st_atime, pair[1].st_mtime), reverse=True)


def prune(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """Delete the entries that are damaged, and the least recently used of those that do not fit in `most_bytes`.

    An entry is read only if it is new or has changed. Another process that uses the folder at worst compiles again.
    """
    try:
        checked = dict(json.loads((folder / _CHECKED).read_bytes()))
    except (OSError, ValueError, TypeError):
        checked = {}
    kept, room = {}, most_bytes
    for entry, status in _latest_first(folder):
        stamp = [status.st_size, status.st_mtime_ns]
        if status.st_size <= room and (checked.get(entry.name) == stamp or _is_whole(entry)):
            kept[entry.name], room = stamp, room - status.st_size
        else:
            with suppress(OSError):
                entry.unlink()
    if kept != checked:
        with suppress(OSError, InputError), replacing(folder / _CHECKED) as partial:
            partial.write_text(json.dumps(kept))
