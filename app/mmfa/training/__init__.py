"""Database to fit to stored version, as a job, in one process or on Dask."""
