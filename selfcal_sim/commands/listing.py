"""`selfcal list`: the names that a study can use."""

from collections.abc import Callable, Iterator

import numpy as np

from selfcal_sim.base.faults import choose
from selfcal_sim.commands.console import say, show_table
from selfcal_sim.detectors.networks import FEWEST_DETECTORS, Network, presets
from selfcal_sim.detectors.noise import curve_ranges, curve_source
from selfcal_sim.detectors.sites import known_sites
from selfcal_sim.sources.populations import MODELS, SineGaussians
from selfcal_sim.sources.waveforms import APPROXIMANTS, DOMINANT_MODE, PRECESSING, has_tides

Rows = Iterator[tuple[str, ...]]
_AXIS_RATIO = 1 - 1 / 298.257223563  # of the WGS-84 ellipsoid


def _span(band: tuple[float, float]) -> str:
    return f"{band[0]:g} to {band[1]:g}"


def _networks() -> Rows:
    yield "network preset", "band (Hz)", "detectors: noise curve (source)"
    for name in presets():
        network, by_curve = Network.model_validate(name), dict[str, list[str]]()
        for detector, curve in zip(network.names, network.curves(), strict=True):
            by_curve.setdefault(curve.label, []).append(detector)
        lines = [f"{', '.join(detectors)}: {curve} ({curve_source(curve)})" for curve, detectors in by_curve.items()]
        lines += ["no null stream: coherent estimator only"] * (len(network.names) < FEWEST_DETECTORS)
        yield name, _span(network.own_band()), "\n".join(lines)


def _sites() -> Rows:
    yield "site", "latitude", "longitude", "arms (km)", "opening (deg)"
    for name, site in known_sites().items():
        x, y, z = site.vertex
        latitude, longitude = np.degrees([np.arctan2(z, _AXIS_RATIO**2 * np.hypot(x, y)), np.arctan2(y, x)])
        opening = np.degrees(np.arccos(site.arms[0] @ site.arms[1]))
        yield name, f"{latitude:.2f}", f"{longitude:.2f}", f"{site.length / 1e3:.1f}", f"{opening:.0f}"


def _populations() -> Rows:
    yield "population", "rate (/Gpc^3/yr)", "masses"
    for name, model in MODELS.items():
        rate = f"{model.model_fields['rate'].default:g}" + " a year above SNR 12" * (model is SineGaussians)
        yield name, rate, (model.__doc__ or "").partition("\n")[0]


def _waveforms() -> Rows:
    yield "waveform", "kind"
    for name in APPROXIMANTS:
        modes = "higher modes" if name.endswith("HM") else "dominant mode"
        fits = ", can be fitted" if name in DOMINANT_MODE else ""
        reach = ", no ringdown: for neutron stars" if has_tides(name) else ""
        yield name, f"{modes}, {'precessing' if name in PRECESSING else 'aligned'} spins{fits}{reach}"


def _noise() -> Rows:
    yield "noise curve", "band (Hz)", "source"
    for name in sorted(curve_ranges(), key=str.lower):
        yield name, _span(curve_ranges()[name]), curve_source(name)


_TOPICS: dict[str, Callable[[], Rows]] = {
    "networks": _networks,
    "sites": _sites,
    "populations": _populations,
    "waveforms": _waveforms,
    "noise": _noise,
}


def show_choices(topic: str | None) -> None:
    """Print the table of one topic, or all of them."""
    for name in [choose(topic, _TOPICS, "topic")] if topic else _TOPICS:
        headers, *rows = _TOPICS[name]()
        show_table(headers, rows)
        say()
