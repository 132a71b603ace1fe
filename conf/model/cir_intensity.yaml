# Equal names that default at one shared, mean-reverting intensity: dλ = a(θ − λ)dt + σ√λ dW.
name: cir_intensity

# The number of names; inf is the infinitely fine book.
size: 125
# In years.
horizon: 1.0
# The loss given default, as a fraction.
lgd: 1.0
# Today's default intensity λ0, a year.
intensity: 0.0262
# The speed a of mean reversion, a year.
reversion: 0.6
# The intensity θ to which it reverts.
long_run: 0.056
# The intensity's volatility σ.
volatility: 0.18
