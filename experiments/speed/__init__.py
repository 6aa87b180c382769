"""Speed and memory of jaxdlm beside its peers. `scripts/benchmark` runs it."""
