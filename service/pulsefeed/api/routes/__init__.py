"""The routes, a module for each kind of caller or subject."""

EXPERIMENTS = "/v1/experiments"
EXPERIMENT = f"{EXPERIMENTS}/{{name}}"
