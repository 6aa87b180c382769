"""The default model, and any other stationary sum, on the spectral engine."""
