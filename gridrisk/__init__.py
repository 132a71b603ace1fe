"""Credit loss distributions, VaR and shortfall over whole grids of assumptions."""

import lazy_loader

# Names load on first use, so that the command line starts without NumPy, Dask or Zarr.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
