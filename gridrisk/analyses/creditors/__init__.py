"""How the losses of several creditors hang together."""
