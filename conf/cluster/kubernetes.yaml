# Inside a DaskJob of the Dask operator, which starts scheduler and workers, and gives the job's pod their address.
# See deploy/kubernetes.yaml and docs/clusters.md.
name: remote
address: ${oc.env:DASK_SCHEDULER_ADDRESS}
connect_timeout: 5m
wait: 15m
