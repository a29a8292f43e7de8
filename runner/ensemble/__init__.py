"""Many runs of one compiled diagram, on threads or on Dask, with running statistics."""
