# Where the results go.
name: zarr

# A folder or s3://bucket/prefix. By default storage/<job>.zarr.
path: null
# Replace the results of an earlier run, and do not resume it.
overwrite: false
