"""Sample E2's nodes with nullcal. nullcal_peer.py runs this script with a Python that has it: `GIVEN.npz FOUND.npz`."""

import sys
import time

import numpy as np

_RESOLUTION = 8.0  # Hz, of the wavelets
_THRESHOLD = 8.0  # of a pixel's power, which is 3 in noise
_STEPS = 300  # of each of two chains, after as many to adapt


def main(given_file: str, found_file: str) -> None:
    """Select pixels on the noisy data, hold E1 and E3 at no error, and sample."""
    import jax.numpy as jnp
    from nullcal.clustering.single import single_clustering_by_threshold
    from nullcal.data import InterferometerData
    from nullcal.likelihood import RecalibrationLikelihood
    from nullcal.sampler import sample_nuts
    from nullcal.time_frequency_transform.wavelet_transforms import WaveletTransform

    given, start = np.load(given_file), time.process_time()
    frequencies, knots, width = given["frequencies"], given["knots"], float(given["width"])
    seconds, rate, mask = 1 / frequencies[1], 2 * frequencies[-1], np.tile(given["used"], (3, 1))
    data = InterferometerData(given["psd"], given["strain"], mask, frequencies, seconds, rate, 0.0, ("E1", "E2", "E3"))
    wavelets = WaveletTransform(duration=seconds, sampling_frequency=rate, frequency_resolution=_RESOLUTION, nx=4.0)
    likelihood = RecalibrationLikelihood(
        data,
        knots,
        time_frequency_filter=single_clustering_by_threshold(data, wavelets, _THRESHOLD, padding_freq=_RESOLUTION),
        wavelet_transform_frequency_resolution=_RESOLUTION,
        amplitude_prior_sigma=width,
        phase_prior_sigma=width,
    )
    nothing = {name: jnp.zeros(len(knots)) for name in ("amplitude", "phase")}
    result = sample_nuts(
        lambda own: likelihood.logdensity_fn({name: jnp.outer(jnp.eye(3)[1], own[name]) for name in own}),
        nothing,
        num_chains=2,
        num_warmup=_STEPS,
        num_samples=_STEPS,
    )
    samples = np.hstack([result.samples[name] for name in nothing])
    np.savez(found_file, values=samples.mean(axis=0), sigmas=samples.std(axis=0), seconds=time.process_time() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
