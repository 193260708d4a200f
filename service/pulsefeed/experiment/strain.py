"""A strain's priors, as an experiment gives them inline."""

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from pulsefeed.experiment.fields import Label, Number, Positive, Section


class Prior(Section):
    """What is believed of a parameter before the run. The belief is log-normal."""

    value: Positive
    relative_sd: Annotated[Number, Field(ge=0, le=3)]
    """The standard deviation of ln(value): 0.1 is about 10%, and 0 fixes the parameter."""


class Strain(Section):
    """Priors of your own, laid over one of the model's strains."""

    base: Label = "generic"
    """The strain that supplies each parameter left out here."""
    parameters: dict[Label, Prior]
    correlations: dict[Label, dict[Label, Annotated[Number, Field(ge=-1, le=1)]]] = Field(
        default_factory=dict
    )
    """Between the logarithms of two parameters. A pair left out is uncorrelated."""


StrainChoice = Annotated[
    Annotated[Label, Tag("<name>")] | Annotated[Strain, Tag("<inline>")],
    Discriminator(lambda strain: "<name>" if isinstance(strain, str) else "<inline>"),
]
