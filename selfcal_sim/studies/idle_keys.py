"""Keys that a study's other settings leave without effect. They are refused, since each hides a slip."""

from collections.abc import Iterator

from selfcal_sim.base.settings import Settings
from selfcal_sim.calibration.families import FLAT_PARAMETERS
from selfcal_sim.studies.settings import Study

_KEYS_OF_FAMILY = {"flat": ("parameters",), "spline": ("nodes",), "physical": ("pole_hz", "unity_gain_hz")}


def _typed(block: Settings, *keys: str) -> Iterator[str]:
    """Yield the keys that were given. Defaults pass where every key is spelt out, as in provenance.json."""
    fields = type(block).model_fields
    spelt_out = block.model_fields_set == set(fields)
    for key in keys:
        if key in block.model_fields_set and not (spelt_out and getattr(block, key) == fields[key].default):
            yield key


def idle_keys(study: Study) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield the place of each key that would be ignored, and the reason."""
    for family, keys in _KEYS_OF_FAMILY.items():
        if family != study.model.family:
            cause = f"this needs `family: {family}`, and the family is {study.model.family}"
            yield from ((("model", key), cause) for key in _typed(study.model, *keys))
    for block in ("errors", "prior"):
        for name, entry in getattr(study, block).items():
            if not entry.envelope:
                cause = "this goes with an `envelope` file"
                yield from (((block, name, key), cause) for key in _typed(entry, "draw", "convention"))
    for name, entry in study.prior.items():
        if entry.envelope:
            cause = "give widths or an `envelope`, not both"
            yield from ((("prior", name, key), cause) for key in _typed(entry, *FLAT_PARAMETERS))
    if study.sources != "fitted":
        yield from (((key,), "this needs `sources: fitted`") for key in _typed(study, "fit"))
