"""What every reactor has, whatever grows in it: oxygen transfer and a lagging probe."""

from pulsefeed.experiment.settings import Experiment, Noise
from pulsefeed.models.interface import Model, Parameter

VESSEL_PARAMETERS = (
    Parameter("kla", 625, 0.35, "1/h", "Oxygen transfer coefficient", drift_per_sqrt_h=0.003),
    Parameter("kp", 65, 0.45, "1/h", "Speed of the oxygen probe"),
    Parameter("probe_gain", 1, 0.02, "", "Probe reading over true DOT"),
)

DOT_NOISE = Noise(relative=0.05, absolute=0.3)


def all_parameters(model: Model) -> tuple[Parameter, ...]:
    """The model's parameters, then the vessel's."""
    return (*model.parameters, *VESSEL_PARAMETERS)


def channel_noise(experiment: Experiment, model: Model) -> dict[str, Noise]:
    """The noise of each channel that the fit uses."""
    defaults = {"dot": DOT_NOISE} | {s.channel: s.noise for s in model.states if s.noise}
    return {channel: experiment.noise.get(channel, noise) for channel, noise in defaults.items()}
