"""What a passage of the manuscript presumes of the results, and whether that is so."""

from selfcal_sim.reporting.claims.wording import VERDICTS
from selfcal_sim.reporting.paper.quantities import AbsentError, Quantities

_OUTCOMES = ("met", "mixed", "missed")


def _outcome(quantities: Quantities, key: str) -> str:
    if "/" not in key:
        return str(quantities.claim(key).verdict)
    met = quantities.cases(key).met
    return "met" if met.all() else "mixed" if met.any() else "missed"


def _against(quantities: Quantities, presumption: str) -> str | None:
    if "<" in presumption:
        left, right = (quantities.numbers(term.strip()) for term in presumption.split("<"))
        return None if max(left) < min(right) else f"{max(left):.4g} is not below {min(right):.4g}"
    key, _, outcomes = (part.strip() for part in presumption.rpartition("="))
    known = _OUTCOMES if "/" in key else VERDICTS
    if not key or not set(outcomes.split("|")) <= set(known):
        raise ValueError(f"'{presumption}' must be A < B, or end in = and one of: {', '.join(known)}")
    found = _outcome(quantities, key)
    return None if found in outcomes.split("|") else f"the run gives {found}"


def contradictions(quantities: Quantities, presumptions: list[str]) -> list[str]:
    """Say which presumptions the run does not bear out. One that cannot be read raises a ValueError or KeyError."""
    found = []
    for presumption in presumptions:
        try:
            cause = _against(quantities, presumption)
        except AbsentError as absent:
            cause = str(absent)
        if cause:
            found.append(f"it presumes {presumption}, but {cause}")
    return found
