"""A snapshot in, decisions out. No clock, database or network."""
