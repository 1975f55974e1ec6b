"""Users' files, named data sets and synthetic cases, as `Observations` with their labels."""
