"""Measured figures, and the targets that they are held to."""

import math
import os
import platform
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path


@dataclass(frozen=True)
class Finding:
    """One figure. Without a bound it only informs."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def holds(self) -> bool:
        """Whether the figure is a number within its bounds."""
        low, high = self.at_least, self.at_most
        return math.isfinite(self.value) and (low is None or self.value >= low) and (high is None or self.value <= high)

    def __str__(self) -> str:
        figure = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        bounds = {"at least": self.at_least, "at most": self.at_most}
        target = ", ".join(f"{words} {bound:,g}" for words, bound in bounds.items() if bound is not None)
        verdict = f"{'ok' if self.holds else 'MISSED'} ({target})" if target else ""
        return f"{self.name:<62}{figure:>10} {self.unit:<8}{verdict}".rstrip()


def describe_machine() -> str:
    """Return the processor, the load on it, and the versions of what is timed."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.partition(":")[2] for line in lines if "model name" in line), platform.machine())
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "lalsuite", "pycbc"))
    load = f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}"
    return f"{processor.strip()}, {load}\nPython {platform.python_version()}, {versions}"
