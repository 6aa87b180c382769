"""Gap filling: a vector autoregression of the monitors' own series, which is estimated after the main model."""
