"""Cell attributes in the layout of NeuroH5, which our SYN2 and SONATA files use too. Private."""
