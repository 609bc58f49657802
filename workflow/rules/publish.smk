rule draw:
    """A figure, from its tables alone."""
    input:
        tables=JOBS.reads("figure"),
    output:
        pdf=local("figures/{name}.pdf"),
        png=report(local("figures/{name}.png"), caption="../report/figure.rst", category="Figures"),
    log:
        local("results/logs/{name}.figure.log"),
    wildcard_constraints:
        name=JOBS.named("figure"),
    localrule: True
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
        page=local("results/report.html"),
    log:
        local("results/logs/report.log"),
    localrule: True
    resources:
        mem_mb=JOBS.mem_mb("report"),
        runtime=JOBS.runtime("report"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} report --output {output} --log {log}"


rule write_latex:
    """An experiment's table, or the numbers of the claims, for a manuscript to take in."""
    input:
        table=JOBS.reads("latex"),
    output:
        latex=local("results/{name}.tex"),
    log:
        local("results/logs/{name}.latex.log"),
    wildcard_constraints:
        name=JOBS.named("latex"),
    localrule: True
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} latex {wildcards.name} --output {output} --log {log}"


if config.get("manuscript"):

    rule typeset:
        """The manuscript, by latexmk."""
        input:
            text_figures_and_tables=JOBS.reads("manuscript"),
        output:
            pdf=local("results/manuscript.pdf"),
        log:
            local("results/logs/manuscript.log"),
        localrule: True
        params:
            pdifmp=JOBS.program,
        shell:
            "{params.pdifmp} manuscript --output {output} --log {log}"
