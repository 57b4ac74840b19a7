"""How a study names an envelope file."""

from typing import Annotated, Literal

from selfcal_sim.base.settings import InputFile, Settings, one_of
from selfcal_sim.calibration.envelopes import Envelope, envelope_convention, read_envelope

Convention = Annotated[Literal["auto", "inverse", "direct"], one_of("convention", "auto", "inverse", "direct")]


class WithEnvelope(Settings):
    """Settings that may name an envelope file, and say which way round its factor is."""

    envelope: InputFile | None = None
    convention: Convention = "auto"

    def read(self, detector: str) -> Envelope | None:
        """Return the envelope as 1 + c of `detector`."""
        return read_envelope(self.envelope, detector, self.convention) if self.envelope else None

    def reading(self, detector: str) -> str:
        """Return a sentence that says how the file is read."""
        held = "1 / (1 + c)" if envelope_convention(detector, self.convention) == "inverse" else "1 + c"
        return f"{detector}: the envelope {self.envelope and self.envelope.name} is read as {held}."
