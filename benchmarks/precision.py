"""The scatter of a forecast's days between seeds, and the error that it states."""

from collections.abc import Iterator

import numpy as np

from benchmarks.findings import Finding
from selfcal_sim import forecast, load_study

_SEEDS = range(1001, 1025)
_FAULTY = {"A+": "L1", "ET": "E1"}
_HONEST = 0.6, 1.45  # the scatter of 24 normal numbers is outside these factors of their error three times in 1000


def measure() -> Iterator[Finding]:
    """Yield the findings for a gain error of 2%, with the default sample."""
    for network, detector in _FAULTY.items():
        found = [
            forecast(load_study(networks=network, errors={detector: {"gain": 0.02}}, seed=seed)) for seed in _SEEDS
        ]
        for sources in ("known", "marginalised"):
            days, errors = np.array([(getattr(own, sources).days, getattr(own, sources).days_error) for own in found]).T
            name, scatter = f"{network}, sources {sources}", days.std(ddof=1)
            yield Finding(f"{name}: mean", days.mean(), "days")
            yield Finding(f"{name}: scatter", 100 * scatter / days.mean(), "%", at_most=2)
            yield Finding(f"{name}: scatter over the stated error", scatter / errors.mean(), "", *_HONEST)
