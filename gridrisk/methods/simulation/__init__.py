"""The simulation of mixtures: where states are drawn, and how names are drawn given a state."""
