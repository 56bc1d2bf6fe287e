"""Tasks on executors and on Dask. Nothing here knows any physics."""
