"""From a source of rows to a `Sample`: the protocols on the way, the source in memory, and `assemble`."""
