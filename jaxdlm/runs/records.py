"""Nested records of arrays as the flat datasets of a run file. An array's annotation names its dimensions."""

from collections.abc import Iterator
from typing import Any, get_args, get_type_hints

import numpy as np
import xarray as xr

from jaxdlm.models.model import Derived, Model, Preparation

_STORED_NAMES = {"exponent": "power", "typical": "typical_reading", "highest": "highest_reading"}
# The names of the arrays within these fields begin with the field's.
_PREFIXED = ("history",)


def _fields(record: type, prefix: str) -> Iterator[tuple[str, Any, str]]:
    """Each field's name, its type without any None, and its stored name or the prefix of its own fields' names."""
    for name, hint in get_type_hints(record).items():
        kind = (get_args(hint) or (hint,))[0]
        if hasattr(kind, "_fields"):
            yield name, kind, f"{name}_" if name in _PREFIXED else prefix
        else:
            yield name, kind, prefix + _STORED_NAMES.get(name, name)


def _variables(record: Any, prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, kind, stored in _fields(type(record), prefix):
        value = getattr(record, name)
        if isinstance(value, tuple):
            found |= _variables(value, stored)
        elif value is not None:
            found[stored] = (kind.dim_str.split(), value) if np.ndim(value) else value
    return found


def _record(record: Any, dataset: xr.Dataset, prefix: str = "") -> Any:
    """None if the dataset has none of its fields. A field that it lacks takes its default."""
    found = {}
    for name, kind, stored in _fields(record, prefix):
        if hasattr(kind, "_fields"):
            if (nested := _record(kind, dataset, stored)) is not None:
                found[name] = nested
        elif stored in dataset:
            found[name] = dataset[stored].values if dataset[stored].ndim else dataset[stored].item()
    return record(**found) if found else None


def as_dataset(derived: Derived) -> xr.Dataset:
    """Of one window."""
    estimates = {} if derived.estimates is None else _variables(derived.estimates)
    return xr.Dataset(_variables(derived.preparation) | estimates)


def from_dataset(dataset: xr.Dataset, model: Model) -> Derived:
    """The inverse, for a dataset of the model's present version."""
    return Derived(_record(Preparation, dataset), model.estimates and _record(model.estimates, dataset))
