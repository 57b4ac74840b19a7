"""The frequencies at which neutron stars and black holes carry information on a gain."""

from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Positive
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, WITH_ERRORS, WITH_RATE
from selfcal_sim.claims.toolkit.residuals import null_power, pool_signals
from selfcal_sim.claims.toolkit.sampling import Value, mean_of, ratio_of
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.events import DAYS_PER_YEAR
from selfcal_sim.studies.forecast import typical_error
from selfcal_sim.studies.settings import Study

CHECKS = ("high_band", "low_band", "high_band_days", "low_band_days")


class Setup(ClaimSetup):
    """Two studies of the same networks, and the frequencies in Hz that end the `low` band and start the `high`."""

    neutron_stars: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD]
    black_holes: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD]
    low: Positive
    high: Positive

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        if self.neutron_stars.networks != self.black_holes.networks:
            raise ValueError("both studies need the same networks")
        for case in cases_of(self.neutron_stars) + cases_of(self.black_holes):
            if not (1.05 * case.band[0] < self.low and 1.05 * self.high < case.band[1]):
                raise ValueError(f"`low` and `high` must lie well inside the band of {case.network.name}")
        return self


class _Spectrum:
    """Each event's information (E, K) on the size of the injected error, bin by bin."""

    def __init__(self, case: Case) -> None:
        shape, blocks = (case.scene.factors - 1) / typical_error(case), list(pool_signals(case))
        self._events = Events.join([events for events, _ in blocks])
        self._accuracy = case.study.targets.gain[0]
        self._information = np.concatenate([null_power(local, local.signal * shape) for _, local in blocks])
        self.frequencies = case.model.grid.frequencies

    def per_snr(self, low: float, high: float) -> Value:
        """Return the mean information in a band, per unit of squared network SNR."""
        return mean_of(self._within(low, high) / self._events.network_snr**2)

    def days(self, low: float, high: float) -> Value:
        """Return the days in which the mean information in a band gives the target accuracy."""
        per_day = ratio_of(self._within(low, high), self._events.years * DAYS_PER_YEAR)
        return Value(self._accuracy**-2, 0).over(per_day)

    def curve(self) -> pd.DataFrame:
        """Return the mean information per unit of squared network SNR and of ln f."""
        density = self._information / self._events.network_snr[:, None] ** 2 / np.gradient(np.log(self.frequencies))
        error = density.std(axis=0) / np.sqrt(len(density))
        return pd.DataFrame({"frequency": self.frequencies, "density": density.mean(axis=0), "density_error": error})

    def _within(self, low: float, high: float) -> Array:
        return self._information @ ((low < self.frequencies) & (self.frequencies <= high))


def measure(setup: Setup) -> Findings:
    """Compare the two populations at equal SNR, and then at their real rates."""
    found, curves, panels = [], [], list[Panel]()
    low, high = (0, setup.low), (setup.high, np.inf)
    for cases in zip(cases_of(setup.neutron_stars), cases_of(setup.black_holes), strict=True):
        network, (stars, holes) = cases[0].network.name, map(_Spectrum, cases)
        results = (
            stars.per_snr(*high).over(holes.per_snr(*high)),
            holes.per_snr(*low).over(stars.per_snr(*low)),
            stars.days(*high),
            holes.days(*low),
        )
        found += [CheckValue(check, network, *result) for check, result in zip(CHECKS, results, strict=True)]
        for name, spectrum in (("neutron stars", stars), ("black holes", holes)):
            curve = spectrum.curve()
            curves.append(curve[curve.density > 1e-6 * curve.density.max()].assign(network=network, sources=name))
        panels.append(
            Curves(
                table="spectra",
                where={"network": network},
                title=network,
                x="frequency",
                y="density",
                error="density_error",
                series="sources",
                x_label="Frequency (Hz)",
                y_label="Information on the gain per squared SNR and ln f",
                log="xy",
            )
        )
    panels.append(
        dots_of(
            "high_band_days", "Days for the gain's accuracy", title=f"Neutron stars above {setup.high:g} Hz", log=True
        )
    )
    panels.append(
        dots_of("low_band_days", "Days for the gain's accuracy", title=f"Black holes below {setup.low:g} Hz", log=True)
    )
    return Findings(found, panels, {"spectra": pd.concat(curves)})
