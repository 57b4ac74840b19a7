"""Try every waveform on extreme sources: python waveform_sweep.py COUNT. A crash or a wrong result ends it early."""

import sys

import lal
import numpy as np

from selfcal_sim.sources.parameters import chirp_mass, isotropic_sources
from selfcal_sim.sources.waveforms import APPROXIMANTS, has_tides, polarisations

BANDS = [(2, 8192, 30), (20, 1024, 30), (300, 2048, 2), (60, 60, 1)]  # Hz, and the number of frequencies
NONSENSE = [
    *((name, value) for name in ("mass_1", "mass_2") for value in (0, -1, 1e-300, 1e300, np.inf, np.nan)),
    *((name, np.nan) for name in ("chi_1", "chi_2_in_plane", "lambda_1", "theta_jn", "phase", "luminosity_distance")),
    ("chi_2", -1.5),
    ("lambda_2", -10),
    ("luminosity_distance", 0),
]


def extreme_sources(count, rng):
    """Return sources of 0.5 to 100,000 solar masses in the detector frame, with ratios to 4000 and spins to 1."""
    sources = isotropic_sources(count, rng)
    sources["luminosity_distance"] = 100
    sources["mass_1"] = np.exp(rng.uniform(np.log(0.5), np.log(rng.choice([500, 1e5], count))))
    sources["mass_2"] = sources["mass_1"] / rng.choice([1, 20, 4000], count) ** rng.random(count)
    for body in (1, 2):
        size = np.clip(rng.uniform(-0.3, 1.5, count), 0, 1)
        cosine = np.clip(rng.uniform(-1.3, 1.3, count), -1, 1)
        sources[f"chi_{body}"], sources[f"chi_{body}_in_plane"] = size * cosine, size * np.sqrt(1 - cosine**2)
        sources[f"lambda_{body}"] = rng.integers(0, 2, count) * 10 ** rng.uniform(0, 5.5, count)
    return sources


def check(sources, frequencies, approximant):
    waves = polarisations(sources, frequencies, approximant)
    failed = np.isnan(waves).all(axis=(1, 2))
    assert np.isfinite(waves[~failed]).all()
    stiff = has_tides(approximant) & (sources["lambda_1"] + sources["lambda_2"] > 0)
    ordinary = (sources["mass_1"] < 20 * sources["mass_2"]) & ~stiff
    assert not failed[ordinary].any(), sources[failed & ordinary]

    # The leading order of the inspiral bounds every signal, and describes those that are far from their merger.
    chirp = chirp_mass(sources["mass_1"], sources["mass_2"])[:, None] * lal.MTSUN_SI
    seconds_away = 1e8 * lal.PC_SI / lal.C_SI
    leading = np.sqrt(5 / 24) * np.pi ** (-2 / 3) * chirp ** (5 / 6) * frequencies ** (-7 / 6) / seconds_away
    size = np.linalg.norm(waves, axis=1) / leading
    early = (sources["mass_1"] + sources["mass_2"]) * lal.MTSUN_SI * frequencies[0] < 0.003
    assert (size[ordinary] < 10).all()
    assert (size[ordinary & early, 0] > 0.1).all()


def check_nonsense(sources, approximant):
    for index, (name, value) in enumerate(NONSENSE):
        sources[name][index] = value
    assert np.isnan(polarisations(sources, np.geomspace(20, 1024, 30), approximant)).all()


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for approximant in APPROXIMANTS:
        print(approximant, flush=True)
        for band in BANDS:
            check(extreme_sources(int(sys.argv[1]), rng), np.geomspace(*band), approximant)
        check_nonsense(extreme_sources(len(NONSENSE), rng), approximant)
