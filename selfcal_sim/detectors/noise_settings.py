"""How a study or an events file names a noise curve."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, model_validator

from selfcal_sim.base.settings import Count, InputFile, Settings
from selfcal_sim.detectors.named_noise import curve_name, named_curve
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.noise_files import read_noise_file


class Noise(Settings):
    """A noise curve: one of LALSimulation's, or a file."""

    curve: Annotated[str, AfterValidator(curve_name)] | None = None
    asd: InputFile | None = None
    psd: InputFile | None = None
    column: Count | str | None = None
    analysis: str | None = None  # a label in a PESummary file

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        """Take a bare word as the name of a curve."""
        if isinstance(value, str) and re.search(r"[./\\]", value):
            raise ValueError(f"say what the file holds: {{asd: {value}}} or {{psd: {value}}}")
        return {"curve": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if [self.curve, self.asd, self.psd].count(None) != 2:
            raise ValueError("give one of: the name of a curve, {asd: FILE} or {psd: FILE}")
        for key in ("column", "analysis"):
            if self.curve and getattr(self, key) is not None:
                raise ValueError(f"`{key}` goes with a file")
        return self

    def load(self, detector: str | None = None) -> NoiseCurve:
        """Return the curve. Of a file with several detectors' curves, that of `detector` is taken."""
        if self.asd:
            return read_noise_file(self.asd, "asd", self.column, detector, self.analysis)
        if self.psd:
            return read_noise_file(self.psd, "psd", self.column, detector, self.analysis)
        return named_curve(str(self.curve))
