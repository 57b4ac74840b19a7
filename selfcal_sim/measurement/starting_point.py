"""Where an event's source is looked for: around rough values, or where its posterior samples lie."""

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.measurement.settings import Event, PosteriorFile
from selfcal_sim.sources.conversion import FIELDS, heavier_first
from selfcal_sim.sources.cosmology import cosmology
from selfcal_sim.sources.derivatives import at_coordinates, coordinates_of
from selfcal_sim.sources.parameters import SOURCE
from selfcal_sim.sources.posteriors import read_posterior
from selfcal_sim.sources.waveforms import DOMINANT_MODE
from selfcal_sim.strain.conditioning import taper_seconds
from selfcal_sim.strain.search import Region, face_on

_MASS_ERROR = 0.1
_NARROWEST = 1e-4  # in ln(chirp mass)
_USUAL_DURATION = 4.0  # ramps of a window: 4 s, or 80 cycles of the band's lower end if that is longer
_MARGIN = 1.5  # on the stated errors
_OUTER_SAMPLES = 0.005  # the share on each side that the search need not cover
_DISTINCT_RATIOS = 0.02  # a narrower range of symmetric mass ratios is left to the spins and to the fit


def _with_given_values(source: Array, event: Event) -> Array:
    for name in FIELDS:
        if (value := getattr(event, name, None)) is not None:
            source[name] = value
    return heavier_first(source)


def _from_samples(event: Event, entry: PosteriorFile, notes: list[str]) -> tuple[Array, float, Array]:
    """Return the samples' median (1,), their reach about it in ln(chirp mass), and three symmetric mass ratios."""
    posterior = read_posterior(entry.file, lambda: cosmology("Planck18"), entry.analysis)
    if event.geocent_time is None and "geocent_time" not in posterior.present:
        raise InputError(f"{entry.file} holds no merger time; give a rough `geocent_time`")
    notes += posterior.notes
    low, middle, high = np.quantile(coordinates_of(posterior.sources), [_OUTER_SAMPLES, 0.5, 1 - _OUTER_SAMPLES], 0)
    median = at_coordinates(np.zeros(1, SOURCE), middle[None])
    median["geocent_time"] = np.median(posterior.sources["geocent_time"])
    return median, max(high[0] - middle[0], middle[0] - low[0]), np.array([low[1], middle[1], high[1]])


def unmodelled_region(event: Event, low: float, notes: list[str]) -> Region:
    """Return the seconds that hold an unmodelled signal above `low` Hz. Any masses only say how long it lasts."""
    if event.posterior or not event.lacks("mass_1", "mass_2"):
        region = region_of(event, notes)
        return region._replace(seconds=event.duration or region.longest_inspiral(low, DOMINANT_MODE[0]))
    rough = np.zeros(1, SOURCE)
    rough["geocent_time"] = event.geocent_time
    seconds = event.duration or _USUAL_DURATION * taper_seconds(low)
    return Region(rough, 0.0, _MARGIN * event.time_error, seconds=seconds)


def region_of(event: Event, notes: list[str] | None = None) -> Region:
    """Return the region to search. That of a fixed source is the source itself. `notes` gets those on a posterior."""
    if event.posterior:
        rough, reach, ratios = _from_samples(event, event.posterior, [] if notes is None else notes)
        rough, reach = _with_given_values(rough, event), event.mass_error or max(reach, _NARROWEST)
    else:
        rough, reach = _with_given_values(np.zeros(1, SOURCE), event), event.mass_error or _MASS_ERROR
        mass_ratios = np.minimum(rough["mass_2"] / rough["mass_1"] * np.exp([-2 * reach, 0, 2 * reach]), 1)
        ratios = mass_ratios / (1 + mass_ratios) ** 2
    if event.source == "fixed":
        return Region(rough, 0.0, 0.0)
    tried = tuple(np.unique(ratios).tolist()) if np.ptp(ratios) > _DISTINCT_RATIOS else ()
    rough["lambda_1"] = rough["lambda_2"] = 0.0  # the fit has no tides
    return Region(face_on(rough), _MARGIN * reach, _MARGIN * event.time_error, tried)
