"""The errors that a study injects: the truth, which the analysis never sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from selfcal_sim.base.arrays import Array, stream
from selfcal_sim.base.settings import Fraction, NonNegative, Number, Positive, Settings, Share
from selfcal_sim.calibration.darm import DARM_PARAMETERS
from selfcal_sim.calibration.darm_files import LoopFile, read_loop
from selfcal_sim.calibration.envelopes import WithEnvelope
from selfcal_sim.calibration.families import DEGREE, Loop, Nodes, factor_of, flat_shapes, spline_shapes
from selfcal_sim.calibration.groups import members


def _below_one(value: float) -> float:
    if abs(value) >= 1:
        raise ValueError(f"this is a fraction between -1 and 1; for {value:g} percent write {value:g}%")
    return value


Change = Annotated[Fraction, AfterValidator(_below_one)]
Degrees = Annotated[Number, Field(ge=-180, le=180)]


class RandomSpline(Settings):
    """A random smooth curve whose root mean square over the band, in ln f, is exactly the given size."""

    gain: Annotated[Change, Field(ge=0)] = 0.0
    phase_deg: NonNegative = 0.0
    nodes: Nodes = 7
    correlation: Share = 1.0  # between the detectors that share the entry

    def polar(self, frequencies: Array, band: tuple[float, float], shared: Array, own: Array) -> Array:
        """Return the curve (K,) from standard normal node values (2, nodes), shared and own."""
        nodes = np.geomspace(*band, self.nodes)
        values = np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own
        size = np.sqrt(np.mean((values @ spline_shapes(nodes, np.geomspace(*band, 1000))) ** 2, axis=1))
        return np.array([self.gain, 1j * DEGREE * self.phase_deg]) / size @ values @ spline_shapes(nodes, frequencies)


class Bump(Settings):
    """A Gaussian in ln f."""

    gain: Change = 0.0
    phase_deg: Degrees = 0.0
    frequency: Positive = 60.0
    width: Positive = 0.35

    def polar(self, frequencies: Array) -> Array:
        """Return the curve (K,)."""
        shape = np.exp(-0.5 * (np.log(frequencies / self.frequency) / self.width) ** 2)
        return (self.gain + 1j * DEGREE * self.phase_deg) * shape


class LoopError(Loop):
    """How the true control loop differs from the nominal one."""

    optical_gain: Change = 0.0
    cavity_pole: Change = 0.0
    actuation: Change = 0.0
    delay_us: Number = 0.0


class DarmError(Settings):
    """How a real control loop differs from its `model`. Each value is the true one over the model's, less 1."""

    model: LoopFile
    kappa_c: Change = 0.0
    cavity_pole: Change = 0.0
    spring_frequency: Change = 0.0
    spring_q: Change = 0.0
    kappa_tst: Change = 0.0
    kappa_pum: Change = 0.0
    kappa_uim: Change = 0.0

    @model_validator(mode="after")
    def _in_the_model(self) -> Self:
        present = read_loop(self.model).parameters
        if absent := [name for name in DARM_PARAMETERS if getattr(self, name) and name not in present]:
            raise ValueError(f"{self.model.name} has no `{absent[0]}` to change; it has {', '.join(present)}")
        return self

    def factor(self, frequencies: Array, band: tuple[float, float]) -> Array:
        """Return 1 + c (K,). The model must cover the `band`, in Hz."""
        loop = read_loop(self.model)
        loop.check_band(band)
        return loop.factor({name: getattr(self, name) for name in loop.parameters}, frequencies)


class ErrorSettings(WithEnvelope):
    """One entry of `errors`. Its parts multiply."""

    gain: Change = 0.0
    phase_deg: Degrees = 0.0
    delay_us: Number = 0.0
    spline: RandomSpline | None = None
    bump: Bump | None = None
    physical: LoopError | None = None
    darm: DarmError | None = None
    draw: bool = False  # a random curve from the envelope, in place of its median


@dataclass(frozen=True)
class InjectedErrors:
    """The true 1 + c of each detector of one network."""

    entries: Mapping[str, ErrorSettings]
    detectors: Sequence[str]
    band: tuple[float, float]
    seed: int

    def factors(self, frequencies: Array) -> Array:
        """Return 1 + c (D, K) at frequencies (K,) in Hz within the band."""
        factors = np.ones((len(self.detectors), len(frequencies)), complex)
        for key in self.entries:
            for name in members(key, self.detectors):
                factors[list(self.detectors).index(name)] *= self._factor(key, name, frequencies)
        return factors

    def _factor(self, key: str, detector: str, frequencies: Array) -> Array:
        entry = self.entries[key]
        factor = factor_of(np.array([entry.gain, entry.phase_deg, entry.delay_us]) @ flat_shapes(frequencies))
        if entry.spline:
            draws = (
                stream(self.seed, "spline", key, who).normal(size=(2, entry.spline.nodes)) for who in ("", detector)
            )
            factor *= factor_of(entry.spline.polar(frequencies, self.band, *draws))
        if entry.bump:
            factor *= factor_of(entry.bump.polar(frequencies))
        if loop := entry.physical:
            values = np.array([loop.optical_gain, loop.cavity_pole, loop.actuation, loop.delay_us])
            factor *= loop.factor(values, frequencies)
        if entry.darm:
            factor *= entry.darm.factor(frequencies, self.band)
        if envelope := entry.read(detector):
            rng = stream(self.seed, "envelope", key)
            factor *= envelope.draw(frequencies, rng) if entry.draw else envelope.median(frequencies)
        return factor
