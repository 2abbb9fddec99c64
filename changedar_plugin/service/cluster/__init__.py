"""Live grids and backfills on Dask workers."""
