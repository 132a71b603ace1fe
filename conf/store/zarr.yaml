# Parameters and defaults: docs/configuration.md
name: zarr
