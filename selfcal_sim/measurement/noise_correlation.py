"""The correlation of a recorded event's noise: as the events file gives it, or as the data beside the event show it."""

from collections.abc import Mapping, Sequence

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.faults import InputError
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.triangle import share_a_site
from selfcal_sim.files.series import Strain
from selfcal_sim.measurement.settings import Analysis, Event
from selfcal_sim.strain.conditioning import Stretch
from selfcal_sim.strain.correlation import CorrelatedNoise
from selfcal_sim.strain.cross_spectra import CoherenceEstimate, estimate_coherence


def _in_words(estimate: CoherenceEstimate, names: Sequence[str]) -> str:
    """Give each pair's correlation, as the mean over the bands."""
    means = estimate.coherence.real.mean(axis=0)
    return ", ".join(f"{means[a, b]:.2f} in {names[a]}+{names[b]}" for a, b in np.argwhere(np.triu(estimate.pairs)))


def correlated_noise(
    event: Event,
    analysis: Analysis,
    strains: Mapping[str, Strain],
    curves: Mapping[str, NoiseCurve],
    stretch: Stretch,
    notes: list[str],
) -> CorrelatedNoise | None:
    """Return what the analysis of an event is to allow for, or None for independent noise. `notes` gets the reason."""
    names, setting = list(strains), analysis.correlation
    sites = analysis.sites_of(names)
    if not (pairs := share_a_site(sites)).any():
        return None
    estimate = estimate_coherence([*strains.values()], [curves[name] for name in names], pairs, stretch)
    if not isinstance(setting, str):
        noise = CorrelatedNoise.given(setting, names, sites)
        if estimate and estimate.p_value(noise.at(estimate.frequencies) if noise else 0) < tuning.CORRELATED_P_VALUE:
            notes.append(
                "the noise beside the event does not have the given `correlation`, so the error bars may be wrong. "
                f"Across the band it has {_in_words(estimate, names)}."
            )
    elif estimate is None:
        cause = "there are too few data beside the event to estimate the noise's correlation"
        if setting == "estimated":
            raise InputError(f"{cause}. Give longer files, or a number for `correlation`")
        notes.append(f"{cause}, so it is taken as zero.")
        return None
    elif setting == "auto" and estimate.p_value() >= tuning.CORRELATED_P_VALUE:
        return None
    else:
        noise = CorrelatedNoise.of(estimate.frequencies, estimate.covariance, sites)
        notes.append(f"the analysis allows for the correlation of the noise beside it: {_in_words(estimate, names)}.")
    if noise and analysis.treatment_of(event).sampled:
        raise InputError(
            "its noise is correlated between interferometers, for which `estimator: bayesian` does not allow. Use "
            "`null_stream` or `coherent`, or `correlation: 0` to go on with error bars that may be wrong"
        )
    return noise
