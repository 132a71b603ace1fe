"""Threshold models: a name defaults, or changes its rating, when a latent variable crosses a barrier."""
