"""Moving-horizon estimation of states and parameters."""
