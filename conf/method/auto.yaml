# `exact` where it applies at a bearable cost, else `monte_carlo`. Only the model decides.
name: auto
