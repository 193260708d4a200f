"""Whole simulated campaigns without a server: the paper's studies, robustness, and rehearsals."""
