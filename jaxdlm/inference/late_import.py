"""Importing blackjax runs a JAX operation, which fixes the number of devices. So it waits until it is first used."""

from types import ModuleType

import jax


def blackjax() -> ModuleType:
    """The package. Its constants are evaluated at once, so that none becomes part of a caller's trace."""
    with jax.ensure_compile_time_eval():
        import blackjax

    return blackjax
