"""The command line. Modules here import JAX and pandas only inside commands, so that `--help` is instant."""

from jaxdlm.cli.app import main

__all__ = ["main"]
