"""Ownership, exchange, collective errors, HDF5 access and atomic commits. Private."""
