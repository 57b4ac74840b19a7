"""The table of verdicts for the manual: `python -m selfcal_sim.claims.markdown FOLDER PAGE`."""

import argparse
import re
from pathlib import Path

from selfcal_sim.base.faults import InputError, exit_on_input_fault
from selfcal_sim.claims.results import VERDICTS, ClaimResults, measured_in_words
from selfcal_sim.files.text import read_text
from selfcal_sim.files.writing import write_text

START, END = "<!-- verdicts: generated -->", "<!-- end of verdicts -->"
_LONGEST_PAGE = 2**20  # bytes


def _cell(text: str) -> str:
    return re.sub(r"([\\|*_`<\[])", r"\\\1", " ".join(text.split()))


def verdicts_as_markdown(results: ClaimResults) -> str:
    """Return the table of verdicts, and each claim's conditions below it."""
    counts = results.claims.verdict.value_counts()
    tally = ", ".join(f"{words}: {counts.get(name, 0)}" for name, words in VERDICTS.items())
    lines = [f"Seed {results.provenance['seed']}. {tally.capitalize()}.", ""]
    lines += ["| id | section | claimed | measured under the paper's assumptions | verdict |", "|---" * 5 + "|"]
    conditions = []
    for row in results.claims.itertuples():
        measured = measured_in_words(row.measured, row.uncertainty, row.unit)
        cells = row.section, row.claimed, f"{measured}: {row.quantity} ({row.case})", VERDICTS[row.verdict]
        lines.append(f"| `{row.id}` | {' | '.join(_cell(str(cell)) for cell in cells)} |")
        if row.verdict != "holds" or row.close_call:
            conditions.append(f"- `{row.id}`. {_cell(row.conditions)}")
    return "\n".join([*lines, "", "### Conditions", "", *conditions])


def update_page(folder: Path, page: Path) -> None:
    """Put the verdicts of a full run between the page's two marks."""
    results = ClaimResults.read(folder)
    if results.provenance["setting"] != "full":
        raise InputError(f"{folder} is from the reduced setting, whose verdicts are not to be quoted")
    before, _, rest = read_text(page, _LONGEST_PAGE).partition(START)
    _, found, after = rest.partition(END)
    if not found:
        raise InputError(f"{page} needs the line {START} and, below it, {END}")
    write_text(page, f"{before}{START}\n{verdicts_as_markdown(results)}\n{END}{after}")


def main() -> None:
    """Update the page that the command line names."""
    parser = argparse.ArgumentParser(description="Write the table of verdicts into a Markdown page.")
    parser.add_argument("folder", type=Path, help="the results of `snakemake claims`")
    parser.add_argument("page", type=Path)
    arguments = parser.parse_args()
    with exit_on_input_fault():
        update_page(arguments.folder, arguments.page)


if __name__ == "__main__":
    main()
