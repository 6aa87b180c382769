"""The studies of Dou, Le and Zidek's paper, on any network. They use only jaxdlm's public names."""
