"""What the flows run on: the embedded Prefect server, its watchdog, local workers and Dask."""
