"""Edges, populations, networks and projections. Private: import the names from `neurograph`."""
