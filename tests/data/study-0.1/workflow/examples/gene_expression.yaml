# snakemake --cores 2 --configfile workflow/examples/gene_expression.yaml
only: [gene_feedback, gene_strong_error]

experiments:
  gene_feedback:
    kind: sweep
    model: gene_expression.py:gene
    t_end: 48
    h: 0.01
    paths: 1000
    vary: {feedback: [0, 1, 4, 16]}
    show: protein
  gene_strong_error:
    kind: strong_error
    model: gene_expression.py:gene
    t_end: 4
    steps: [2^-5, 2^-6, 2^-7, 2^-8, 2^-9]
    paths: 1000
