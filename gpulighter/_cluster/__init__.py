"""Runs a job on a Dask cluster. Only this package imports Dask, and only `--scheduler` and `--gpus` import it."""
