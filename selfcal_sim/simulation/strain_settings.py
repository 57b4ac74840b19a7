"""The `strain` block of a study. docs/strain.md describes it."""

from typing import Annotated, Literal

from pydantic import Field

from selfcal_sim.analysis.welch import FEWEST_SEGMENTS
from selfcal_sim.base.settings import Count, Fraction, NonNegative, Positive, Settings, Share, one_of
from selfcal_sim.detectors.networks import Band

Seconds = Annotated[NonNegative, Field(le=100)]
VetoChance = Annotated[Fraction, Field(ge=0, le=0.5)]


class Glitches(Settings):
    """Sine-Gaussians: in each detector with some `chance`, `within` so many seconds of the merger."""

    chance: Share = 0.0
    snr: Annotated[Positive, Field(le=1e4)] = 10.0
    frequency: Band = (30.0, 300.0)  # Hz; drawn evenly in ln f
    quality: Annotated[Positive, Field(ge=1, le=100)] = 3.0
    within: Seconds = 0.1


class Overlaps(Settings):
    """A second detected signal: with some `chance`, merging `within` so many seconds of the first."""

    chance: Share = 0.0
    within: Seconds = 0.5


class StrainSettings(Settings):
    """What the strain engine adds to the data, and how it conditions them."""

    noise: bool = True
    psd: Annotated[Literal["known", "welch"], one_of("`psd`", "known", "welch")] = "known"
    welch_segments: Annotated[Count, Field(ge=FEWEST_SEGMENTS, le=1000)] = 15
    correlation: Annotated[Fraction, Field(ge=-0.5, le=1)] = 0.0  # between interferometers of one site
    glitches: Glitches = Glitches()
    overlaps: Overlaps = Overlaps()
    veto: VetoChance = 0.0  # the chance that the glitch check drops an event in Gaussian noise
    compared: Annotated[int, Field(ge=0, le=10_000)] = 20  # events in engines.csv
