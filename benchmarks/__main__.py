"""Run the benchmarks, and say of each target whether it holds. The exit status is 1 if one does not."""

import argparse
import os
import sys
from importlib import import_module

from benchmarks.findings import describe_machine
from benchmarks.processes import THREAD_VARIABLES

# Those that start processes come first, while this one is small: a child's peak memory starts from its parent's.
PARTS = ("startup", "year", "million", "cores", "summaries", "bank", "modes", "precision", "fitted", "likelihood")
ON_REQUEST = ("nested", "nullcal_peer")  # one takes as long as all the others, and one needs another Python


def main() -> int:
    """Measure the parts that the command line names, or the usual ones."""
    known = (*PARTS, *ON_REQUEST)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(known)}; by default all but {', '.join(ON_REQUEST)}",
    )
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(known):
        parser.error(f"no such part: {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # one core against one; NumPy is not yet imported
    print(describe_machine())
    missed = []
    for name in (name for name in known if name in parts):
        part = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {part.__doc__}", flush=True)
        for finding in part.measure():
            print(f"  {finding}", flush=True)
            missed += [] if finding.holds else [f"{name}: {finding.name}"]
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target holds.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
