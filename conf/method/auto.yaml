# The cheaper of `exact` and `fourier`, else `monte_carlo`. Only the model decides.
name: auto
