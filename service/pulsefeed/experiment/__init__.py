"""Settings, records and slots: plain data that every other package speaks."""
