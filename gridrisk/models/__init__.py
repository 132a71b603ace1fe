"""The models: validated parameters, the law of the state, and losses given the state."""
