"""What SYN2 and SONATA share: columns, the two-table index, and writing. Private."""
