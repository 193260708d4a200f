"""Trajectories and their sensitivities across events."""
