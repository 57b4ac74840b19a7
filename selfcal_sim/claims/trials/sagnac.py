"""What a signal leaves in the plain sum of a triangle's three outputs."""

from typing import Annotated

import numpy as np
import pandas as pd

from selfcal_sim.base.arrays import Array
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.designs import blocks_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, needing
from selfcal_sim.claims.toolkit.sampling import largest_of
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.signals import combine
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.settings import Study

CHECKS = ("co_located", "real_triangle")
_THREE = needing(
    lambda study: all(len(each.names) == 3 for each in study.networks), "networks of three interferometers"
)
_CO_LOCATED, _REAL, _MIXED = (
    "one place, long wavelength",
    "three corners, finite arms",
    "three corners, long wavelength",
)


class Setup(ClaimSetup):
    """Studies of a triangle, by the name of their sources."""

    populations: Annotated[dict[str, Study], _THREE, ONE_THRESHOLD]


def _outputs(case: Case, sources: Array, geometry: str) -> Array:
    """Return the strain (E, 3, K) that the interferometers record."""
    model = case.with_settings(response="full" if geometry == _REAL else "long_wavelength").model
    patterns, delays = model.response_to(sources)
    strain = combine(patterns, model.waves(sources))
    late = (delays - delays[:, :1]) * (geometry != _CO_LOCATED)
    return strain * np.exp(-2j * np.pi * model.grid.frequencies * late)


def _leaks(case: Case, sources: Array, geometry: str) -> tuple[Array, pd.DataFrame]:
    """Return the sum's SNR over one interferometer's (E,), and the rms ratio of their amplitudes by frequency."""
    strain, grid = _outputs(case, sources, geometry), case.model.grid
    summed, single = np.abs(strain.sum(axis=1)) ** 2, np.mean(np.abs(strain) ** 2, axis=1)
    weights = np.mean(grid.whitening**2, axis=0)
    ratios = pd.DataFrame(summed / np.where(single > 0, single, np.nan))
    curve = pd.DataFrame({"geometry": geometry, "frequency": grid.frequencies, "leak": np.sqrt(ratios.mean())})
    return np.sqrt(summed @ weights / (single @ weights)), curve


def measure(setup: Setup) -> Findings:
    """Sum the outputs with no time shift and no weights, in three models of the triangle."""
    found, curves = [], []
    for name, study in setup.populations.items():
        for case in cases_of(study):
            sources, label = Events.join(blocks_of(case)).sources, f"{case.network.name}, {name}"
            for check, geometry in zip((*CHECKS, None), (_CO_LOCATED, _REAL, _MIXED), strict=True):
                leaks, curve = _leaks(case, sources, geometry)
                found += [CheckValue(check, label, *largest_of(leaks))] if check else []
                curves.append(curve.assign(case=label))
    panels: list[Panel] = [
        Curves(
            table="leaks",
            where={"case": label},
            title=label,
            x="frequency",
            y="leak",
            series="geometry",
            x_label="Frequency (Hz)",
            y_label="Sum / one output, rms",
            log="xy",
        ),
        dots_of("real_triangle", "Largest SNR of the sum / of one output", title=_REAL.capitalize(), log=True),
    ]
    return Findings(found, panels, {"leaks": pd.concat(curves)})
