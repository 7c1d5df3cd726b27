"""NeuroH5 graphs: destination block sparse projections. Private."""
