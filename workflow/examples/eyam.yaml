# snakemake --cores 2 --configfile workflow/examples/eyam.yaml
only: [plague]

experiments:
  plague:
    title: The plague at Eyam, 1666
    caption: The counts are from Raggett (1982).
    kind: fit
    model: eyam.py:model
    observe: eyam.py:observe
    data: eyam.csv
    prior: {alpha: [1, 6], beta: [0.005, 0.04]}
    derived: eyam.py:derived
