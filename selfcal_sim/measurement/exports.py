"""A measurement's files for other programs: envelopes, bilby's spline, response draws and posterior samples."""

import io
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from selfcal_sim import __version__
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.envelopes import Envelope, bilby_spline_parameters, format_envelope
from selfcal_sim.calibration.families import DEGREE, Family, factor_of
from selfcal_sim.likelihood.bayesian.posterior import Samples
from selfcal_sim.measurement.settings import Measurement
from selfcal_sim.sources.parameters import REFERENCE_FREQUENCY, chirp_mass, effective_spin

Files = dict[str, str | bytes]  # by their names in the measurement's folder
_SPLINE_NODES = 10
_NARROWEST = 1e-6  # of an envelope: bilby cannot evaluate a prior of no width
_RESPONSE_DRAWS = 1000
_AS_THEY_ARE = ("mass_1", "mass_2", "luminosity_distance", "ra", "dec", "psi", "theta_jn", "phase", "geocent_time")


def _sample_stem(settings: Measurement, index: int) -> str:
    return f"samples/{index + 1}_" + re.sub(r"[^A-Za-z0-9_-]+", "_", settings.events[index].name)[:60]


def epoch_folder(epoch: int) -> str:
    """Return the name of the folder with one epoch's own files."""
    return f"epoch_{epoch}"


def export_names(settings: Measurement) -> list[str]:
    """Return the names of all these files."""
    names = [*(f"envelope_{name}.txt" for name in settings.detectors), "bilby_spline.json"]
    names += [f"response_draws_{name}.h5" for name in settings.detectors] * bool(settings.sampled)
    if settings.epochs:
        names += [f"{epoch_folder(epoch)}/{name}" for epoch in range(len(settings.epochs) + 1) for name in names]
    return names + [_sample_stem(settings, at) + end for at in settings.sampled for end in ("_result.json", ".dat")]


def _spline_nodes(settings: Measurement) -> int:
    own = settings.model.nodes if settings.model.family == "spline" and settings.model.nodes >= 4 else None
    return settings.exports.nodes or own or _SPLINE_NODES


def envelope_files(settings: Measurement, curves: pd.DataFrame, withheld: str = "") -> Files:
    """Return each detector's envelope and bilby's spline parameters. Those of a `withheld` result hold no numbers."""
    frame, caution = curves.relative_to.iloc[0], curves.caution.iloc[0]
    title = "# Absolute.\n" if frame == "absolute" else f"# Relative to {frame}, whose own error is not included.\n"
    title += f"# Caution: this result {caution}.\n" if caution else ""
    files, parameters = Files(), dict[str, float]()
    for name in settings.detectors:
        gain, phase = (curves[(curves.detector == name) & (curves.parameter == kind)] for kind in ("gain", "phase_deg"))
        medians = 1 + gain.estimate.to_numpy(), phase.estimate.to_numpy() * DEGREE
        widths = np.maximum([gain.sigma, phase.sigma * DEGREE], _NARROWEST)
        envelope = Envelope(gain.frequency.to_numpy(), *medians, *widths)
        convention = settings.exports.convention.get(name, "auto")
        declaration, rest = format_envelope(envelope, name, convention).split("\n", 1)
        files[f"envelope_{name}.txt"] = f"# Withheld: {withheld}.\n" if withheld else f"{declaration}\n{title}{rest}"
        parameters |= bilby_spline_parameters(envelope, name, settings.band, _spline_nodes(settings))
    spline = {"withheld": withheld} if withheld else parameters
    return files | {"bilby_spline.json": json.dumps(spline, indent=2) + "\n"}


def response_draws(settings: Measurement, frequencies: Array, polar: Array, withheld: str) -> Files:
    """Return each detector's draws in bilby's layout, which holds 1 / (1 + c), from polar curves (S, D, K)."""
    import h5py  # slow to import

    files = Files()
    for name, curves in zip(settings.detectors, polar[:_RESPONSE_DRAWS].swapaxes(0, 1), strict=True):
        with h5py.File(buffer := io.BytesIO(), "w") as file:
            file.attrs["withheld"] = withheld
            if not withheld:
                file["deltaR/draws_amp_rel"], file["deltaR/draws_phase"] = 1 / (1 + curves.real), -curves.imag
                file["deltaR/freq"] = frequencies
        files[f"response_draws_{name}.h5"] = buffer.getvalue()
    return files


def _bilby_columns(
    settings: Measurement, detectors: Sequence[str], family: Family, samples: Samples
) -> dict[str, Array]:
    sources = samples.sources
    columns = {name: sources[name] for name in _AS_THEY_ARE}
    columns["chirp_mass"] = chirp_mass(sources["mass_1"], sources["mass_2"])
    columns["mass_ratio"], columns["chi_eff"] = sources["mass_2"] / sources["mass_1"], effective_spin(sources)
    for body in "12":
        spin = sources[f"chi_{body}_in_plane"], sources[f"chi_{body}"]
        columns |= {f"a_{body}": np.hypot(*spin), f"tilt_{body}": np.arctan2(*spin)}
        columns |= {f"lambda_{body}": sources[f"lambda_{body}"]} if sources["lambda_1"].any() else {}
    columns |= {"phi_12": sources["phi_12"], "phi_jl": sources["phi_jl"], "log_likelihood": samples.log_likelihood}
    nodes = np.geomspace(*settings.band, _spline_nodes(settings))
    factors = factor_of(family.polar(samples.parameters, nodes))
    # bilby turns its phase p into the factor (2 + ip) / (2 - ip), whose angle is 2 arctan(p / 2).
    parts = {
        "amplitude": np.abs(factors) - 1,
        "phase": 2 * np.tan(np.angle(factors) / 2),
        "frequency": 0 * factors.real + nodes,
    }
    for row, name in enumerate(detectors):
        for kind, values in parts.items():
            columns |= {f"recalib_{name}_{kind}_{node}": column for node, column in enumerate(values[:, row].T)}
    return columns


def sample_files(
    settings: Measurement, index: int, family: Family, samples: Samples | None, about: Mapping[str, Any]
) -> Files:
    """Return one event's posterior samples as a bilby result and as a plain table. `about` goes into its meta data."""
    event, stem = settings.events[index], _sample_stem(settings, index)
    columns = _bilby_columns(settings, sorted(event.strain or ()), family, samples) if samples else {}
    arguments = {"waveform_approximant": event.waveform, "reference_frequency": REFERENCE_FREQUENCY}
    varying = [name for name, values in columns.items() if np.ptp(values) and name != "log_likelihood"]
    result = {
        "label": stem.partition("/")[2],
        "outdir": ".",
        "sampler": "selfcal-sim",
        "version": f"selfcal-sim={__version__}",
        "search_parameter_keys": varying,
        "parameter_labels": varying,
        "parameter_labels_with_unit": varying,
        "fixed_parameter_keys": [],
        "constraint_parameter_keys": [],
        "priors": {},
        "meta_data": {"likelihood": {"waveform_arguments": arguments}, "selfcal": dict(about)},
        "posterior": {"__dataframe__": True, "content": {name: values.tolist() for name, values in columns.items()}},
    }
    table = pd.DataFrame(columns).to_csv(sep=" ", index=False, lineterminator="\n")
    return {f"{stem}_result.json": json.dumps(result), f"{stem}.dat": table}
