"""Experiment, strain and map files, a lab's exports, and our own."""
