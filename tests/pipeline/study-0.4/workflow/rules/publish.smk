rule draw:
    """A figure, from its tables alone."""
    input:
        tables=JOBS.reads("figure"),
    output:
        pdf="figures/{name}.pdf",
        png=report("figures/{name}.png", caption="../report/figure.rst", category="Figures"),
    log:
        "results/logs/{name}.figure.log",
    wildcard_constraints:
        name=JOBS.named("figure"),
    resources:
        mem_mb=JOBS.mem_mb("figure"),
        runtime=JOBS.runtime("figure"),
    params:
        pdifmp=JOBS.program,
        caption=JOBS.caption,
    shell:
        "{params.pdifmp} figure {wildcards.name} --output {output} --log {log}"


rule write_report:
    """One self-contained page with the claims and every figure."""
    input:
        tables_and_figures=JOBS.reads("report"),
    output:
        page="results/report.html",
    log:
        "results/logs/report.log",
    resources:
        mem_mb=JOBS.mem_mb("report"),
        runtime=JOBS.runtime("report"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} report --output {output} --log {log}"
