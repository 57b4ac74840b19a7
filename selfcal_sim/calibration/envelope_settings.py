"""How a study names an envelope file."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from selfcal_sim.base.settings import InputFile, Settings, one_of
from selfcal_sim.calibration.envelope_files import MEANINGS, read_envelope_file
from selfcal_sim.calibration.envelopes import Envelope, read_envelope

Convention = Annotated[Literal["auto", "inverse", "direct"], one_of("convention", "auto", "inverse", "direct")]


class WithEnvelope(Settings):
    """Settings that may name an envelope file, and say which way round its factor is."""

    envelope: InputFile | None = None
    convention: Convention = "auto"
    analysis: str | None = None  # which of several in the file

    @model_validator(mode="after")
    def _analysis_needs_a_file(self) -> Self:
        if self.analysis is not None and not self.envelope:
            raise ValueError("`analysis` goes with an `envelope` file")
        return self

    def read(self, detector: str) -> Envelope | None:
        """Return the envelope as 1 + c of `detector`."""
        return read_envelope(self.envelope, detector, self.convention, self.analysis) if self.envelope else None

    def reading(self, detector: str) -> str:
        """Return sentences that say how the file is read."""
        if not self.envelope:
            return f"{detector}: there is no envelope."
        file = read_envelope_file(self.envelope, detector, self.convention, self.analysis)
        return " ".join(
            [f"{detector}: the envelope {self.envelope.name} is read as {MEANINGS[file.held]}.", *file.remarks]
        )
