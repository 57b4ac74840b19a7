"""From an event's files to whitened spectra, with every check of the strain on the way."""

from dataclasses import dataclass

import numpy as np

from selfcal_sim.analysis.conditioning import USABLE_SHARE, Spectra, Stretch, samples_of, whiten
from selfcal_sim.analysis.search import Region
from selfcal_sim.analysis.welch import (
    FEWEST_SEGMENTS,
    estimate_psd,
    inverse_psd_within,
    quiet_pieces,
    seconds_needed,
    segment_count,
)
from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.noise_settings import Noise
from selfcal_sim.detectors.sites import known_sites
from selfcal_sim.files.strain import Strain, read_strain
from selfcal_sim.studies.measurement.settings import Analysis, Event, StrainFile
from selfcal_sim.studies.measurement.starting_point import region_of

_STUCK = 0.02  # s of equal samples that count as a gap, as in gated or padded data
_STRAIN_ASD = (1e-28, 1e-18)  # the range of a detector's best ASD, 1/sqrt(Hz)
_NARROWEST_USE = 1.5  # ratio of the ends of the part of the band that a detector must cover
_FAIR_NOISE = (0.8, 1.25)  # the data's noise power over a given curve's, where an inspiral is heard
_TOO_NOISY = 2.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """An event that is ready to be searched and fitted. Its `spectra` are those of `detectors`."""

    detectors: list[str]
    spectra: Spectra
    region: Region
    notes: list[str]


def _blank_stuck_samples(strain: Strain) -> None:
    changes = np.flatnonzero(np.diff(strain.values, prepend=np.nan, append=np.nan) != 0)
    for run in np.flatnonzero(np.diff(changes) > max(_STUCK * strain.sample_rate, 8)):
        strain.values[changes[run] : changes[run + 1]] = np.nan


def _check_stretch(strain: Strain, stretch: Stretch) -> None:
    """Refuse a series that does not hold the stretch whole."""
    (first, last), time, rate = stretch.span, stretch.time, strain.sample_rate
    if not strain.start <= time < strain.end:
        raise InputError(f"{strain.label} does not hold the merger at GPS {time:.3f}")
    if first < strain.start:
        raise InputError(
            f"the merger is too near the start of {strain.label}: {time - strain.start:.2f} s precede it, and from "
            f"{stretch.band[0]:g} Hz the signal needs {stretch.before:.2f} s. Give a longer file, or raise the band"
        )
    if last > strain.end:
        raise InputError(
            f"the merger is too near the end of {strain.label}: {strain.end - time:.2f} s follow it, and "
            f"{stretch.after:.2f} s are needed. Give a longer file"
        )
    part = samples_of(strain, stretch.span)
    missing = strain.start + (part.start + np.flatnonzero(np.isnan(strain.values[part]))) / rate
    if len(missing):
        raise InputError(
            f"{strain.label} has a gap (NaN, flagged or constant samples) within GPS {missing[0]:.3f} to "
            f"{missing[-1] + 1 / rate:.3f}, and the event needs {first:.3f} to {last:.3f} whole"
        )


def _read(detector: str, entry: StrainFile, stretch: Stretch, psd_seconds: float) -> Strain:
    first, last = stretch.span
    strain = read_strain(entry.file, entry.channel, (first - psd_seconds / 2, last + psd_seconds / 2))
    if strain.detector in known_sites() and strain.detector != detector:
        raise InputError(f"{strain.label} holds strain of {strain.detector}")
    if USABLE_SHARE * strain.sample_rate < _NARROWEST_USE * stretch.band[0]:
        raise InputError(f"{strain.label} has {strain.sample_rate:g} samples a second, too few for the band")
    _blank_stuck_samples(strain)
    _check_stretch(strain, stretch)
    return strain


def _estimated_noise(strain: Strain, stretch: Stretch) -> NoiseCurve | None:
    """Return the PSD of the data beside the stretch, or None if there is too little of it."""
    low = stretch.band[0]
    pieces = quiet_pieces(strain, samples_of(strain, stretch.span), low)
    if segment_count(pieces, strain.sample_rate, low) < FEWEST_SEGMENTS:
        return None
    with np.errstate(all="ignore"):
        curve = estimate_psd(pieces, strain.sample_rate, stretch.band)
    if not _STRAIN_ASD[0] < (best := np.sqrt(curve.psd.min())) < _STRAIN_ASD[1]:
        raise InputError(f"{strain.label} has an ASD of {best:.1e} at best, so it is not strain with its noise")
    return curve


def _given_noise(entry: Noise, estimate: NoiseCurve | None, stretch: Stretch) -> tuple[NoiseCurve, list[str]]:
    """Return a user's noise curve, and notes on how well it covers the band and describes the data."""
    curve, band, notes = entry.load(), stretch.band, []
    low, high = max(band[0], curve.band[0]), min(band[1], curve.band[1])
    if high < _NARROWEST_USE * low:
        raise InputError(f"{curve.label} covers {curve.band[0]:g} to {curve.band[1]:g} Hz, too little of the band")
    if low > 1.01 * band[0] or high < 0.99 * band[1]:
        notes.append(f"the noise curve covers only {low:g} to {high:g} Hz, and the rest of the band is not used")
    if estimate is None:
        return curve, [*notes, "there is too little data beside the event to check the noise curve against"]
    inside = (estimate.frequencies >= low) & (estimate.frequencies <= high)
    frequencies = estimate.frequencies[inside]
    inverse = curve.inverse_psd(frequencies)
    # A median, as a line or a burst beside the event says little of the curve.
    weights = inverse * frequencies ** (-7 / 3)
    excess = np.quantile(estimate.psd[inside] * inverse, 0.5, weights=weights, method="inverted_cdf")
    if excess > _TOO_NOISY:
        raise InputError(
            f"the data have {excess:.1f} times the noise power of {curve.label}, so error bars from it would be "
            "too small. Give the right curve, or none"
        )
    if not _FAIR_NOISE[0] < excess < _FAIR_NOISE[1]:
        notes.append(f"the data beside the event have {excess:.2f} times the power of the given noise curve")
    return curve, notes


def _noise(strain: Strain, entry: Noise | None, stretch: Stretch) -> tuple[Array, list[str]]:
    """Return 1 / S (N,) in Hz, and notes."""
    curve, notes = _estimated_noise(strain, stretch), list[str]()
    if entry:
        curve, notes = _given_noise(entry, curve, stretch)
    if curve is None:
        raise InputError(
            f"{strain.label} has too little data beside the event for a PSD, which takes "
            f"{seconds_needed(FEWEST_SEGMENTS, stretch.band[0]):.0f} s without a gap. Give a longer file, or `noise`"
        )
    if gaps := int(np.isnan(strain.values).sum()):
        notes.append(f"{gaps / strain.sample_rate:.3g} s of gaps beside the event are passed over")
    if (highest := USABLE_SHARE * strain.sample_rate) < stretch.band[1]:
        notes.append(f"at {strain.sample_rate:g} samples a second, the data are used up to {highest:g} Hz")
    return inverse_psd_within(curve, stretch.frequencies), notes


def _stretch(event: Event, region: Region, band: tuple[float, float]) -> Stretch:
    seconds = region.longest_inspiral(band[0], str(event.waveform))
    if seconds * band[1] / USABLE_SHARE > limits.STRAIN_SAMPLES:
        raise InputError(
            f"from {band[0]:g} Hz the signal lasts {seconds:.0f} s, more than the limit of "
            f"{limits.STRAIN_SAMPLES:,} samples; narrow the band"
        )
    return Stretch.around(region.rough["geocent_time"][0], seconds, band, region.window)


def prepare(event: Event, analysis: Analysis) -> Prepared:
    """Read, check and whiten the strain of a completed event. The notes do not name the event."""
    files = dict(sorted((event.strain or {}).items()))
    strains, inverse_psds, notes, whose = [], [], [], event.name
    try:
        region = region_of(event)
        stretch = _stretch(event, region, analysis.band)
        for name, entry in files.items():
            whose = f"{event.name}, {name}"
            strains.append(_read(name, entry, stretch, analysis.psd_seconds))
            inverse_psd, remarks = _noise(strains[-1], event.noise.get(name), stretch)
            inverse_psds.append(inverse_psd)
            notes += [f"in {name}, {remark}." for remark in remarks]
    except InputError as fault:
        raise InputError(f"{whose}: {fault}") from None
    return Prepared(list(files), whiten(strains, np.array(inverse_psds), stretch), region, notes)
