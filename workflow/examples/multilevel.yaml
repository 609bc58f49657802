# snakemake --cores 2 --configfile workflow/examples/multilevel.yaml
only: [multilevel]

experiments:
  multilevel:
    title: Multilevel Monte Carlo for a switching diffusion
    caption: The last sum estimates the mean of y(1), with the bias of the finest step.
    kind: custom
    table: multilevel.py:levels
    params: {error: 1e-3, finest: 6}
    figure: multilevel.py:draw
