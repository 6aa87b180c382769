"""`python -m jaxdlm`."""

from jaxdlm.cli import main

main()
