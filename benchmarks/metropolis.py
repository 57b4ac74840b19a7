"""Plain Metropolis chains that go on from dynesty's samples, with bilby's priors and sums over the dense data.

They share no coordinate, move or Jacobian with the joint posterior's sampler, and so can say which of the two is right.
The event has the dominant mode alone, two detectors, and an error in the first.
"""

from collections.abc import Sequence

import bilby
import numpy as np
import pandas as pd

from benchmarks.loud_event import MERGER, Injection
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.families import spline_shapes
from selfcal_sim.detectors.response import antenna_patterns, geometry_of, sidereal_angle
from selfcal_sim.detectors.sites import known_sites
from selfcal_sim.sources.parameters import SOURCE
from selfcal_sim.sources.waveforms import polarisations

_INTRINSIC = ["chirp_mass", "mass_ratio", "chi_1", "chi_2"]
_TIME, _ZENITH, _AZIMUTH, _INCLINATION, _PSI = range(-5, 0)  # the last columns; two of the angles are held as cosines
_ANGLE_MOVES = 12  # for each move that needs a waveform


class Chains:
    """A chain for each row of bilby's `samples`, which need `ra` and `dec`. `nodes` name the error's columns."""

    def __init__(
        self, event: Injection, priors: bilby.prior.PriorDict, samples: pd.DataFrame, nodes: Sequence[str]
    ) -> None:
        self._event, self._priors, self._names = event, priors, [*_INTRINSIC, *nodes]
        self._rng = np.random.default_rng(0)
        self._geometry = geometry_of([known_sites()[name] for name in event.widths], finite_arms=False)
        self._baseline = self._geometry.vertices[1] - self._geometry.vertices[0]
        self._axes = np.linalg.qr(np.column_stack([self._baseline, np.eye(3)]))[0].T
        self._shapes = spline_shapes(np.geomspace(*event.band, event.nodes), event.spectra.grid.frequencies)
        equatorial = np.cos(samples["dec"]) * np.exp(1j * (samples["ra"] - sidereal_angle(np.array([MERGER]))))
        along, x, y = self._axes @ np.array([np.real(equatorial), np.imag(equatorial), np.sin(samples["dec"])])
        rest = samples["H1_time"] - MERGER, along, np.arctan2(y, x), np.cos(samples["theta_jn"]), samples["psi"]
        self._points = np.column_stack([samples[self._names], *rest])
        self._products = self._products_at(self._points)

    def _sources(self, points: Array) -> Array:
        sources = np.zeros(len(points), SOURCE)
        masses = bilby.gw.conversion.chirp_mass_and_mass_ratio_to_component_masses(*points.T[:2])
        (sources["mass_1"], sources["mass_2"]), (sources["chi_1"], sources["chi_2"]) = masses, points.T[2:4]
        sources["luminosity_distance"] = 1.0
        return sources

    def _sky(self, points: Array) -> tuple[Array, Array]:
        """Return the hour angle and the declination (E,) in rad."""
        across = np.sqrt(np.maximum(1 - points[:, _ZENITH] ** 2, 0)) * np.exp(1j * points[:, _AZIMUTH])
        x, y, z = self._axes.T @ [points[:, _ZENITH], across.real, across.imag]
        return -np.arctan2(y, x), np.arcsin(z)

    def _products_at(self, points: Array) -> Array:
        """Return <d, h> and <h, h> (E, 2, D) for a face-on source at 1 Mpc with F+ = 1."""
        grid, times = self._event.spectra.grid, points[:, [_TIME]].repeat(2, axis=1)
        times[:, 1] -= points[:, _ZENITH] * (self._axes[0] @ self._baseline)
        waves = polarisations(self._sources(points), grid.frequencies, self._event.prior.waveform)[:, :1]
        signals = waves * grid.whitening * np.exp(-2j * np.pi * grid.frequencies * times[..., None])
        gain, phase = (each @ self._shapes for each in np.split(points[:, len(_INTRINSIC) : _TIME], 2, axis=1))
        signals[:, 0] *= (1 + gain) * (2 + 1j * phase) / (2 - 1j * phase)
        return np.stack([np.vecdot(self._event.spectra.data, signals), np.vecdot(signals, signals)], axis=1)

    def _snrs(self, points: Array, products: Array) -> tuple[Array, Array]:
        """Return the matched SNR (E,), and the optimal one at 1 Mpc."""
        cosine, frozen = points[:, [_INCLINATION]], np.zeros((len(points), 1))
        patterns = antenna_patterns(self._geometry, *self._sky(points), points[:, _PSI].copy(), np.ones(1), frozen)[0]
        response = patterns[:, :, 0, 0] * (1 + cosine**2) / 2 - 1j * cosine * patterns[:, :, 1, 0]
        optimal = np.sqrt(np.sum(np.abs(response) ** 2 * products[:, 1].real, axis=1))
        return np.abs(np.sum(response * products[:, 0], axis=1)) / optimal, optimal

    def _log_likelihood(self, points: Array, products: Array) -> Array:
        """Return ln L (E,), integrated over the phase and the volume to leading order in 1 / SNR."""
        matched, optimal = self._snrs(points, products)
        return matched**2 / 2 - 5 * np.log(matched) + 3 * np.log(optimal)

    def _log_prior(self, points: Array) -> Array:
        inside = (np.abs(points[:, [_ZENITH, _INCLINATION]]) < 1).all(axis=1)
        named = dict(zip(self._names, points.T, strict=False))
        return np.where(inside, sum(self._priors[name].ln_prob(values) for name, values in named.items()), -np.inf)

    def _try(self, rows: Array, new: Array, products: Array, log_ratio: Array | float) -> None:
        gain = self._log_likelihood(new, products) - self._log_likelihood(self._points[rows], self._products[rows])
        taken = np.log(self._rng.random(len(rows))) < gain + log_ratio
        self._points[rows[taken]], self._products[rows[taken]] = new[taken], products[taken]

    def step(self) -> None:
        """Move each half by differences within the other, and then the angles alone, near by or anywhere."""
        rng, points, everyone = self._rng, self._points, np.arange(len(self._points))
        halves = np.array_split(everyone, 2)
        for rows, others in zip(halves, halves[::-1], strict=True):
            free = rng.random(points[rows].shape) < rng.choice([0.25, 1], (len(rows), 1))
            free[:, _AZIMUTH:] = False
            sizes = 1.7 / np.sqrt(free.sum(axis=1) + 0.5) * 0.3 ** rng.random(len(rows))
            new = points[rows] + sizes[:, None] * free * np.subtract(*points[rng.choice(others, (2, len(rows)))])
            log_ratio = self._log_prior(new) - self._log_prior(points[rows])
            inside = np.isfinite(log_ratio)
            self._try(rows[inside], new[inside], self._products_at(new[inside]), log_ratio[inside])
        for _ in range(_ANGLE_MOVES):
            new, anywhere = points.copy(), rng.uniform([-np.pi, -1, 0], [np.pi, 1, np.pi], (len(points), 3))
            near = points[:, _AZIMUTH:] + 0.15 * rng.normal(size=anywhere.shape)
            new[:, _AZIMUTH:] = np.where(rng.random((len(points), 1)) < 0.6, anywhere, near)
            self._try(everyone, new, self._products, np.where(np.abs(new[:, _INCLINATION]) < 1, 0, -np.inf))

    def samples(self) -> tuple[Array, Array]:
        """Return the chains' SOURCE records (E,), without phase, time, psi and right ascension, and their nodes."""
        sources, (matched, optimal) = self._sources(self._points), self._snrs(self._points, self._products)
        sources["luminosity_distance"] = optimal / self._rng.normal(matched - 4.5 / matched)
        sources["theta_jn"], sources["dec"] = np.arccos(self._points[:, _INCLINATION]), self._sky(self._points)[1]
        return sources, self._points[:, len(_INTRINSIC) : _TIME].copy()
