"""The fit of `multi_period`: a link from macro variables to defaults, and the persistence of what is left."""
