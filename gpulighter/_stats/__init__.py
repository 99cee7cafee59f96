"""Statistics as pure functions: the spectrum, thresholds, costs and fits."""
