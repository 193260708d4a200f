"""A simulated lab, and a stand-in robot that connects it to the service."""
