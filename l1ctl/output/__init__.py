"""Reports, HDF5, plots and C export."""
