"""The `Model` interface, the E. coli model, and strains."""

from pulsefeed.models.registry import model_named
from pulsefeed.models.validation import InvalidExperiment, parse_experiment

__all__ = ["InvalidExperiment", "model_named", "parse_experiment"]
