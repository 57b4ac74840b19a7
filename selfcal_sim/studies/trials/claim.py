"""A claim as its file states it, and the module that tests it."""

import pkgutil
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from selfcal_sim.base.faults import InputError, suggestion
from selfcal_sim.base.settings import Number, Settings
from selfcal_sim.base.streams import stream
from selfcal_sim.studies import claims
from selfcal_sim.studies.trials.rule import Rule, Words


class ClaimSetup(Settings):
    """The base of each module's `Setup`: all that its `measure` is told. The seed is the shared one."""

    seed: Annotated[int, Field(ge=0)] = 1

    def stream(self, *purpose: str | float) -> np.random.Generator:
        """Return a random stream of this claim's own."""
        return stream(self.seed, type(self).__module__.rpartition(".")[2], *purpose)


class Statement(Settings):
    """What is claimed, how it is tested and by which rule. A study without a rule gets no verdict."""

    order: Number
    title: Words
    section: Words | None = None
    claimed: Words | None = None
    claimed_value: Number | None = None
    method: Words
    caption: Words
    rule: Rule = Field(default_factory=dict)

    @model_validator(mode="after")
    def _claim_and_rule(self) -> Self:
        if len({bool(self.section), bool(self.claimed), bool(self.rule)}) > 1:
            raise ValueError("`section`, `claimed` and `rule` go together")
        return self


def claim_module(name: str) -> ModuleType:
    """Return the module that has a claim's `Setup`, its `CHECKS` and its `measure`."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(claims.__file__).parent)])]
    if name not in names:
        raise InputError(f"no claim is called '{name}'. {suggestion(name, names, listed=len(names))}")
    return import_module(f"{claims.__name__}.{name}")
