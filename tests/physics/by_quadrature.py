"""Detection rates and ranges from PyCBC and astropy alone: nothing here imports the product."""

from functools import cache

import lal
import numpy as np
from astropy.cosmology import Planck18
from pycbc.psd import from_string
from pycbc.waveform import get_fd_waveform
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import RectBivariateSpline

_TOTALS, _RATIOS = np.geomspace(2.5, 4000, 150), np.geomspace(0.055, 1, 12)


@cache
def _amplitude(ratio):
    """Return M f and |h| / M^2 face-on at 1 Mpc, with M in solar masses. Without spin nothing else matters."""
    masses = {"mass1": 10 / (1 + ratio), "mass2": 10 * ratio / (1 + ratio)}
    plus = get_fd_waveform(approximant="IMRPhenomXAS", **masses, distance=1, delta_f=0.125, f_lower=1)[0]
    return 10 * plus.sample_frequencies.numpy(), abs(plus.numpy()) / 100


@cache
def overhead_power(curve, band):
    """Return ln SNR^2, face-on and overhead at 1 Mpc, as a function of ln(total mass) and ln(mass ratio)."""
    psd = from_string(curve, int(band[1] * 32) + 2, 1 / 32, band[0] - 1 / 32)
    f = np.geomspace(*band, 4000)
    weights = 4 * np.gradient(f) / np.interp(f, psd.sample_frequencies.numpy(), psd.numpy())
    table = [[(m**2 * np.interp(m * f, *_amplitude(q), right=0)) ** 2 @ weights for q in _RATIOS] for m in _TOTALS]
    return RectBivariateSpline(np.log(_TOTALS), np.log(_RATIOS), np.log(np.maximum(table, 1e-9)), kx=1, ky=2)


def shares(detectors, points):
    """Return each detector's SNR^2 over its best (D, N), for angles made from uniform `points` (4, N)."""
    ra, dec, psi, cosine = 2 * np.pi * points[0], np.arcsin(2 * points[1] - 1), np.pi * points[2], points[3]
    tensors = [lal.cached_detector_by_prefix[name].response for name in detectors]
    patterns = np.array(
        [
            [lal.ComputeDetAMResponse(tensor, *angles, 0) for angles in zip(ra, dec, psi, strict=True)]
            for tensor in tensors
        ]
    )
    return (patterns[..., 0] * (1 + cosine**2) / 2) ** 2 + (patterns[..., 1] * cosine) ** 2


def taper(mass):
    above = np.clip(mass - 5.1, 0.01, 4.79)
    return 1 / (1 + np.exp(4.8 / above + 4.8 / (above - 4.8)))


def primary_density(masses):
    power_law = stats.truncpareto.pdf(masses, 2.4, 87 / 5.1, scale=5.1)
    return (0.961 * power_law + 0.039 * stats.norm.pdf(masses, 34, 3.6)) * taper(masses)


def per_unit_rate(z):
    """Return Gpc^3 per unit of redshift, with time dilation."""
    return 4 * np.pi * Planck18.differential_comoving_volume(z).to_value("Gpc3/sr") / (1 + z)


def mergers_per_year(z, rate=17):
    return rate * (1 + z) ** 2.7 / (1 + ((1 + z) / 3) ** 5.7) * (1 + 3**-5.7) * per_unit_rate(z)


def yearly_rates(curves, band, thresholds, count=4096, seed=0):
    """Return spinless black holes per year above each threshold, for `curves` by detector.

    Masses and angles are Sobol points. Each is followed through all redshifts, and nothing is screened out.
    """
    points = stats.qmc.Sobol(6, seed=seed).random(count).T
    masses = np.linspace(5.1, 87, 5000)
    primary = 5.1 * (87 / 5.1) ** points[0]
    weights = primary_density(primary) * primary * np.log(87 / 5.1) / np.trapezoid(primary_density(masses), masses)
    below = cumulative_trapezoid(masses**1.1 * taper(masses), masses, initial=0)
    secondary = np.minimum(np.interp(points[1] * np.interp(primary, masses, below), below, masses), primary)
    edges = np.geomspace(2e-3, 20, 161)
    z = np.sqrt(edges[1:] * edges[:-1])
    at = np.log(np.outer(primary + secondary, 1 + z)), np.log(secondary / primary)[:, None]
    powers = {curve: np.exp(overhead_power(curve, band).ev(*at)) for curve in set(curves.values())}
    parts = zip(shares(curves, points[2:]), curves.values(), strict=True)
    snrs = (
        np.sqrt(sum(share[:, None] * powers[curve] for share, curve in parts)) / Planck18.luminosity_distance(z).value
    )
    return np.array([weights @ (snrs > level) @ (mergers_per_year(z) * z) for level in thresholds]) * (
        np.log(edges[1] / edges[0]) / count
    )


def bns_ranges(curve, band):
    """Return the range in Mpc by convention. The horizon is 2.2649 ranges."""
    f = np.arange(np.ceil(band[0] * 8), 1570 * 8) / 8
    psd = from_string(curve, 1600 * 8, 1 / 8, f[0] - 1 / 8).numpy()[(8 * f).astype(int)]
    amplitude = np.sqrt(5 / 24) * np.pi ** (-2 / 3) * (2.8 / 4**0.6 * lal.MTSUN_SI) ** (5 / 6) * f ** (-7 / 6)
    newtonian = np.sqrt(4 * np.trapezoid(amplitude**2 / psd, f)) * lal.C_SI / (1e6 * lal.PC_SI) / 8
    angular = np.sqrt(np.sort(shares(["H1"], stats.qmc.Sobol(4, seed=0).random(4096).T)[0]))
    z = np.linspace(1e-4, 0.15, 300)
    horizons = np.exp(overhead_power(curve, band).ev(np.log(2.8 * (1 + z)), 0) / 2) / 8
    seen = 1 - np.searchsorted(angular, Planck18.luminosity_distance(z).value / horizons) / len(angular)
    cosmological = 1e3 * np.cbrt(3 / (4 * np.pi) * np.trapezoid(seen * per_unit_rate(z), z))
    return {"newtonian": newtonian / 2.2649, "euclidean": horizons[0] / 2.2649, "cosmological": cosmological}
