from selfcal_sim.workflow.measurement import COMBINED, EventJobs
from selfcal_sim.workflow.workers import usable_cores

main = Rules(workflow, RESULTS, "measurement", "selfcal_sim.commands.measure:plan_configured", CONFIG)
WRITES_PROVENANCE = "publish"
STAGE_RULES = EventJobs._fields
# The results' names depend on the events' detectors, so the input is checked at once.
EVERYTHING = [RESULTS / name for name in (*main.plan.results, *main.plan.jobs["combine"].inputs)]


rule combine:
    """Estimate the calibration from all events. Their refits share this job's cores."""
    input:
        main.inputs("combine"),
    output:
        temp(directory(RESULTS / COMBINED)),
    log:
        RESULTS / "logs/combine.log",
    localrule: True
    threads: usable_cores()
    message:
        "Combining the events"
    run:
        main.run("combine", cores=threads)


rule publish:
    """Put the new results in the place of the earlier ones."""
    input:
        main.inputs("publish"),
    output:
        main.results(main.plan.results),
    log:
        RESULTS / "logs/publish.log",
    localrule: True
    message:
        "Publishing the results"
    run:
        main.run("publish")
        if CONFIG.is_module:  # which has no `onsuccess`
            main.show_cautions("publish")
