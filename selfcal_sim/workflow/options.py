"""Snakemake's `--config` entries, read so that a value means what it would in a study's file."""

from collections.abc import Collection, Sequence
from typing import Any

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.documents import read_value


def config_changes(entries: Sequence[str], skipped: Collection[str] = ()) -> dict[str, Any]:
    """Return the values of KEY=VALUE entries, but for the `skipped` keys.

    Snakemake's own reading leaves everything inside brackets as text, `1e2` and `null` too.
    """
    if not entries:
        return {}
    from snakemake.cli import parse_config, parse_key_value_arg  # slow to import
    from snakemake.utils import update_config

    try:
        parse_config(entries)
    except ValueError:
        raise InputError(f"--config takes KEY=VALUE entries, not '{' '.join(entries)}'") from None
    changes: dict[str, Any] = {}
    for entry in entries:
        key, text = parse_key_value_arg(entry, errmsg="")
        if key not in skipped:
            update_config(changes, {key: read_value(text, f"--config {key}")})
    return changes
