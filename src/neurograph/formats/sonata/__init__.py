"""SONATA edges, nodes, type tables and circuit configs. Private."""
