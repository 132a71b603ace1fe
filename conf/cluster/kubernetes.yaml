# Parameters and defaults: docs/clusters.md
name: kubernetes
