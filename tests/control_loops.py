"""Control loops for tests: one of our own in closed form, and Hanford's for pyDARM."""

import os
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from shared_inputs import DATA

HANFORD = DATA / "darm/H1_20190416.ini"
needs_pydarm = pytest.mark.skipif(not find_spec("pydarm") and not os.environ.get("CI"), reason="pyDARM is absent")


def functions(frequencies, unity_gain=60.0, **changes):
    """Return C, D and the three stages of a loop with an anti-spring, with its parameters changed by fractions."""
    s = 2j * np.pi * frequencies

    def true(name, value=1.0):
        return value * (1 + changes.get(name, 0.0))

    pole, spring = 2 * np.pi * true("cavity_pole", 400), 2 * np.pi * true("spring_frequency", 8)
    damping, stiffness = true("spring_damping", spring / true("spring_q", 10)), true("spring_stiffness", spring**2)
    sensing = true("kappa_c", 3e6) * pole / (s + pole) * s**2 / (s**2 + s * damping - stiffness)
    falling = 2 * np.pi * unity_gain / s * (s + 100) / (s + 400) / (1 + s / 2000) * np.exp(-3e-4 * s)
    return {
        "sensing": sensing,
        "digital": 2e9 * falling,
        "tst": true("kappa_tst", 1 / 3e15) + 0 * s,
        "pum": true("kappa_pum", 1 / 3e15) * 2 * np.pi * 25 / s / (1 + s / 600),
        "uim": true("kappa_uim", 1 / 3e15) * (2 * np.pi * 8 / s) ** 2 / (1 + s / 200),
    }


def true_factor(frequencies, unity_gain=60.0, **changes):
    """Return 1 + c: the model's response over the true one."""
    model, true = (
        1 / each["sensing"] + each["digital"] * (each["tst"] + each["pum"] + each["uim"])
        for each in (functions(frequencies, unity_gain), functions(frequencies, unity_gain, **changes))
    )
    return model / true


def loop_table(unity_gain=60.0, rows=300):
    frequencies = np.geomspace(3, 3000, rows)
    columns = {"frequency": frequencies}
    for name, function in functions(frequencies, unity_gain).items():
        columns |= {f"{name}_re": function.real, f"{name}_im": function.imag}
    return pd.DataFrame(columns).assign(cavity_pole_hz=400, spring_hz=8, spring_q=10, pro_spring=0)


def saved(path, table=None):
    (loop_table() if table is None else table).to_csv(path, index=False)
    return str(path)
