"""PostgreSQL holds all state. Its constraints, not our memory, make a double dose impossible."""
