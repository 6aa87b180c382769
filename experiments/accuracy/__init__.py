"""The default model on real networks. All but `peers`, which shares its scoring, use only jaxdlm's public names."""
