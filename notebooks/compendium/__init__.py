"""Code that only the notebooks need. The algorithms themselves are in `pqnm`."""
