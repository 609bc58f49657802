# snakemake --cores 2 --configfile workflow/examples/glioma_fibres.yaml
only: [glioma_fibres, glioma_fibres_3d]

experiments:
  glioma_fibres:
    title: Glioma cells on a made-up bent bundle of fibres
    kind: sweep
    model: glioma_fibres.py:plane
    figure: glioma_fibres.py:draw
    <<: &hour {t_end: 3600, h: 0.1, paths: 2000, params: {lambda0: 0.2}}
    vary: {across: [1.7, 0.3, 0.01]} # the first equals `along`, so the fibres do nothing
  glioma_fibres_3d:
    title: The same in three dimensions, seen from above
    kind: sweep
    model: glioma_fibres.py:space
    <<: *hour
    vary: {across: [1.7, 0.01]}
    show: [x1, x2]
