# The reproduction at a small size: snakemake --cores 2 --configfile workflow/quick.yaml
abstract: >-
  This is a reduced run, with few paths and coarse steps. It shows that the workflow runs,
  and its verdicts are not findings.
experiments:
  example1_rmse: {steps: &steps [2^-3, 2^-4, 2^-5, 2^-6]}
  example2_rmse: {steps: *steps}
  glioma_lambda0: {<<: &sweep {h: 1e-2, paths: 128, points: 180}, vary: {lambda0: [0.2, 5]}}
  glioma_lambda1: {<<: *sweep, vary: {lambda1: [1e-1, 1e-4]}}
  glioma_ab_high_lambda0: &ab {<<: *sweep, vary: {a: [0.5, 3], b: [0.2, 3]}}
  glioma_ab_low_lambda0: *ab
  tem_vs_tsm: {steps: [1e-1, 1e-2], paths: 128}
  example2_own_jumps: {steps: *steps, paths: 20000}
  switching_own_jumps: {steps: *steps, paths: 10000}
  weak_order: {steps: *steps, paths: 20000}
  weak_order_switching: # in full, as the config of an older study lacks it
    {kind: weak_error, model: gbm_switching, t_end: 1, steps: *steps, paths: 20000}
  glioma_strong_error:
    panels: [{}]
    steps: [4, 1, 2^-2, 2^-3, 2^-4, 2^-5]
    reference: 2^-9
    paths: 128
  outlook_costs: null
  outlook_derivatives: null
  outlook_shares: null
  outlook_tracks: null
claims:
  variant_h: 1e-1
  variant_paths: 128
  variants: {control: null}
