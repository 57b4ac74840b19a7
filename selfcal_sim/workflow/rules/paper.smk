# The manuscript, from the results of the claims. docs/paper.md describes it.
from selfcal_sim.claims.manuscript.tables import TABULATED
from selfcal_sim.claims.jobs.plan import sources_of
from selfcal_sim.claims.jobs.paper_plan import check_manuscript_targets

PAPER = CLAIMS.parent / "paper"
PAPER_JOB = (
    "exec {sys.executable:q} -P -m selfcal_sim.claims.jobs.paper_jobs {rule} --log {log:q}"
    " --sources {PAPER_SOURCES:q} --claims {CLAIMS:q} --folder {PAPER:q}"
)
WARNINGS = PAPER / "warnings.txt"
SHOW_WARNINGS = "cat {WARNINGS:q} >&2"

with exit_on_input_fault():
    check_manuscript_targets(sys.argv[1:], PAPER)


localrules:
    paper_text,
    paper_figures,
    paper_pdf,
    paper,


rule paper_text:
    """Write the manuscript's numbers and tables, and its text less the passages that the results contradict."""
    input:
        rules.claim_verdicts.output,
        sorted(PAPER_SOURCES.rglob("*.tex")),
        sources_of("claims.manuscript.text"),
    output:
        [PAPER / name for name in ("manuscript.tex", "numbers.tex", "tables/verdicts.tex", "tables/networks.tex")],
        [PAPER / "tables" / f"{name}.tex" for name in TABULATED if name in claims_plan.ids],
        WARNINGS,
    log:
        PAPER / "logs/paper_text.log",
    message:
        "Writing the manuscript's text, numbers and tables"
    shell:
        PAPER_JOB


rule paper_figures:
    """Draw the headline figure, and put the claims' figures beside it."""
    input:
        rules.claim_verdicts.output,
        rules.claim_figures.output,
        sources_of("claims.manuscript.headline"),
    output:
        [PAPER / "figures" / f"{name}.pdf" for name in ("headline", *claims_plan.ids)],
        PAPER / "figures/headline.png",
    log:
        PAPER / "logs/paper_figures.log",
    message:
        "Drawing the headline figure"
    shell:
        PAPER_JOB


rule paper_pdf:
    """Typeset the manuscript."""
    input:
        rules.paper_text.output,
        rules.paper_figures.output,
    output:
        PAPER / "manuscript.pdf",
    log:
        PAPER / "logs/paper_pdf.log",
    message:
        "Typesetting the manuscript"
    shell:
        PAPER_JOB


rule paper:
    """Test every claim, and build the manuscript. Its warnings are shown last, even if it is up to date."""
    input:
        rules.claims.input,
        rules.paper_pdf.output,
    message:
        "The manuscript is in {PAPER}"
    shell:
        SHOW_WARNINGS


FIGURE_TARGETS += [*rules.paper_text.output, *rules.paper_figures.output]
