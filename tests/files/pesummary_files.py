"""Files in PESummary's layouts, from nested dictionaries of tables."""

import json

import h5py
import numpy as np


def write_pesummary(path, content):
    if path.suffix == ".json":
        path.write_text(json.dumps(content | {"version": {"pesummary": ["1.6.0"]}}, default=np.ndarray.tolist))
        return path
    with h5py.File(path, "w") as file:
        file["version/pesummary"] = [b"1.6.0"]
        _fill(file, content)
    return path


def _fill(group, content):
    for key, value in content.items():
        if isinstance(value, dict):
            _fill(group.create_group(key), value)
        else:
            group[key] = value
