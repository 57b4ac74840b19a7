"""Events with noisy data of their own, from the strain engine or with fitted sources."""

from collections.abc import Sequence

import numpy as np

from selfcal_sim.analysis.iteration import Correction
from selfcal_sim.analysis.summaries import Summaries
from selfcal_sim.simulation.engine import Engine, Observed
from selfcal_sim.sources.detections import Events


def observe(engine: Engine, events: Events, rng: np.random.Generator) -> list[Observed]:
    """Simulate events batch by batch. The same `rng` gives each batch the same noise, whatever the errors."""
    starts = range(0, len(events), engine.batch)
    streams = rng.spawn(len(starts))
    batches = (engine.observe(events[at : at + engine.batch], own, 1) for at, own in zip(starts, streams, strict=True))
    return [batch for batch in batches if len(batch.selected)]


def summaries_of(batches: Sequence[Observed], correction: Correction | None = None) -> Summaries:
    """Sum up every selected event; with a correction, after fitting its source again."""
    return Summaries.join([batch.summaries(len(batch.selected), correction) for batch in batches])
