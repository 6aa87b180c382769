"""Other software, scored on the folds on which jaxdlm is. docs/accuracy.md has the results."""
