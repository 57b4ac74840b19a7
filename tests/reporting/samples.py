"""Names that would do harm as HTML, TeX or shell, and changes to a finished study."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

from selfcal_sim.reporting.run import Run

MARKUP = '=<script>"&lt;{{7*7}}'
TEX = r"_$\frac{$ \$ `a`;$(b)%"
USELESS_EVENT = "<img src=x>"
CATALOGUE = f"""name,mass_1,mass_2,luminosity_distance
a,35,30,600
b,20,12,500
{USELESS_EVENT},9000,8000,4000
c,50,40,1500
d,12,9,400
"""


def with_settings(run: Run, **settings: Any) -> Run:
    provenance = deepcopy(run.provenance)
    provenance["study"] |= settings
    return replace(run, provenance=provenance)


def without_visible_error(run: Run) -> Run:
    needs = run.requirements
    return replace(
        run,
        significance=run.significance.assign(expected=0.0),
        requirements=needs.assign(events=needs.events.mask(needs.kind == "significance", float("inf"))),
    )
