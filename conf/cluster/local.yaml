# A cluster inside the driver, with one solver process for each worker.
name: local

# Solver processes. The default is one for each core.
workers: null
# The port on 127.0.0.1 for Dask's dashboard, which needs bokeh.
dashboard_port: null
