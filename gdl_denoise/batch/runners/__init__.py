"""Run the jobs, on this machine or on a Dask cluster."""
