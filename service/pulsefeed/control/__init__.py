"""Planning the pulses."""
