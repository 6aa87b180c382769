"""Studies of jaxdlm: the paper's own, its accuracy and its speed."""
