"""Keeping whole compiled programs between commands.

JAX's own cache finds a program by its traced form, and tracing takes a third as long as compiling. This one finds it by
what the trace follows from: the package's source, the function and its options, the arguments' shapes, and the machine.
It is used only on CPU, where it has been tested.
"""

import hashlib
import os
import pickle
import platform
import sys
import threading
import uuid
import zlib
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import date
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import BuiltinFunctionType, FunctionType
from typing import Any

import numpy as np

from jaxdlm.errors import InputError
from jaxdlm.support.atomic import replacing

_folder: Path | None = None
_locks: dict[Hashable, threading.Lock] = {}
_loaded: dict[Hashable, Callable[..., Any]] = {}


def keep_in(folder: Path | None) -> None:
    """An entry is code that will be run, so a folder that anyone else can write to is not used."""
    global _folder
    status = folder.stat() if folder and hasattr(os, "getuid") else None
    _folder = None if status and (status.st_uid != os.getuid() or status.st_mode & 0o022) else folder


def describe(thing: Any) -> str:
    """The same text in every process.

    Raises:
        TypeError: for anything that might differ unnoticed, such as a function from outside the package.
    """
    if thing is None or isinstance(thing, str | int | float | date | np.generic):
        return repr(thing)
    if isinstance(thing, tuple):
        return f"{type(thing).__name__}({', '.join(map(describe, thing))})"
    if is_dataclass(thing):
        return type(thing).__name__ + describe(tuple(getattr(thing, field.name) for field in fields(thing)))
    if isinstance(thing, partial):
        return describe((thing.func, thing.args, tuple(thing.keywords.items())))
    if isinstance(thing, FunctionType) and thing.__module__.startswith("jaxdlm."):
        enclosed = tuple(cell.cell_contents for cell in thing.__closure__ or ())
        return describe((thing.__module__, thing.__qualname__, thing.__code__.co_firstlineno, enclosed))
    if isinstance(thing, BuiltinFunctionType):
        return repr(thing)
    raise TypeError(f"{thing!r} cannot be recognised in another process.")


def _processor() -> str:
    """Machines that share a home folder need not share their instruction sets."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.processor()


@cache
def _surroundings() -> str:
    import jax

    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
    devices = [(device.device_kind, device.client.platform_version) for device in jax.devices()]
    versions = [version(name) for name in ("jax", "jaxlib", "numpy", "blackjax")]
    return repr((source.hexdigest(), devices, versions, sys.version, _processor(), os.environ.get("XLA_FLAGS")))


@cache
def _link_lapack() -> None:
    """JAX does this when it first lowers a factorisation. A loaded program that came earlier would crash."""
    import jax

    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _compile(jitted: Any, options: Mapping[str, Any], arguments: tuple, folder: Path) -> Any:
    """A program that comes out of JAX's cache cannot be saved again, so this one takes a name that is not there."""
    import jax

    def program(*own: Any) -> Any:
        return jitted.__wrapped__(*own)

    program.__name__ = f"program_{uuid.uuid4().hex}"
    compiled = jax.jit(program, compiler_options=dict(options)).lower(*arguments).compile()
    for duplicate in folder.glob(f"*{program.__name__}*"):
        with suppress(OSError):
            duplicate.unlink()
    return compiled


def _load_or_compile(jitted: Any, options: Mapping[str, Any], arguments: tuple, path: Path) -> Callable[..., Any]:
    from jax.experimental import serialize_executable

    _link_lapack()
    with suppress(Exception):  # Whatever is wrong with an entry, compiling again mends it.
        return serialize_executable.deserialize_and_load(*pickle.loads(zlib.decompress(path.read_bytes())))
    compiled = _compile(jitted, options, arguments, path.parent)
    with suppress(OSError, InputError, ValueError, NotImplementedError, RuntimeError), replacing(path) as entry:
        entry.write_bytes(zlib.compress(pickle.dumps(serialize_executable.serialize(compiled)), 1))
    return compiled


def call(jitted: Any, options: Mapping[str, Any], identity: tuple, *arguments: Any) -> Any:
    """`jitted(*arguments)`. It has these compiler options, and `identity` holds all that it was made from."""
    import jax

    if _folder is None or jax.default_backend() != "cpu":
        return jitted(*arguments)
    leaves, structure = jax.tree.flatten(arguments)
    signature = (structure, tuple((leaf.shape, leaf.dtype, leaf.sharding.spec) for leaf in leaves))
    key = identity, signature
    with _locks.setdefault(key, threading.Lock()):
        if key not in _loaded:
            settings = sorted((name, str(own)) for name, own in jax.config.values.items() if "cache_dir" not in name)
            try:
                text = repr((_surroundings(), settings, dict(options), describe(identity), signature))
            except TypeError:
                _loaded[key] = jitted
            else:
                path = _folder / f"program-{hashlib.sha256(text.encode()).hexdigest()}-cache"
                _loaded[key] = _load_or_compile(jitted, options, arguments, path)
    return _loaded[key](*arguments)
