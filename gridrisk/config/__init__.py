"""From a job file and overrides, through Hydra, to a checked job."""
