"""Connectivity between the voxels of an atlas: building a store, and summing over a piece of brain."""
