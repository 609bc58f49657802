# Every key is explained in docs/config.md.
seed: 1
only: null # or a list of experiments, to build just their tables and figures

# Settings for every experiment on a model. An experiment's own take precedence.
models:
  gbm_poisson: # Example 1
    params: {mu: 0.001, sigma: 0.002, rate: 1e-4, mean_jump: 1e-4}
    y0: [50]
  gbm_state_rate: # Example 2
    params: {mu: 0.01, sigma: 0.2, rate_slope: 0.01, jump_factor: 0.9}
    y0: [50]
  gbm_switching: # ours: it meets the assumptions of Theorem 4.1
    params: {mu: 0.5, sigma: 0.5, base_rate: 0.5, extra_rate: 3}
    y0: [1]
  glioma:
    params: {k_plus: 0.01, k_minus: 0.01, a: 0.5, b: 0.2, lambda0: 0.7, lambda1: 0.08, turn_probability: 1}
    y0: [0, 0.1] # x and z, which the paper does not give
    v0: 2.1e-4
    domain: &domain {x: [-1, 1], z: [0, 1]} # paths that leave it are counted, never clipped

experiments:
  # The paper's seven figures.
  example1_rmse:
    title: "Fig. 1: strong error in Example 1"
    <<: &strong
      kind: strong_error
      t_end: 1
      steps: [2^-3, 2^-4, 2^-5, 2^-6, 2^-7, 2^-8, 2^-9, 2^-10, 2^-11]
      paths: 200
    model: gbm_poisson
    panels: [{}, {rate: 2, mean_jump: 0.1}] # at the paper's rate hardly any path jumps
  example2_rmse:
    title: "Fig. 2: strong error in Example 2"
    <<: *strong
    model: gbm_state_rate
    decisions: shared
  glioma_lambda0:
    title: "Fig. 3: the basal turning rate λ₀"
    <<: &sweep {kind: sweep, model: glioma, t_end: 360, h: 1e-4, paths: 256}
    vary: {lambda0: [0.2, 0.7, 2, 5]}
  glioma_lambda1:
    title: "Fig. 4: the sensitivity λ₁"
    <<: *sweep
    params: {lambda0: 0.2}
    vary: {lambda1: [1e-1, 1e-2, 1e-3, 1e-4]}
  glioma_ab_high_lambda0:
    title: "Fig. 5: attractant and repellent, at the higher λ₀"
    <<: *sweep
    params: {lambda0: 0.7}
    vary: &ab {a: [0.05, 0.5, 3], b: [0.02, 0.2, 3]} # rows, columns
  glioma_ab_low_lambda0:
    title: "Fig. 6: attractant and repellent, at the lower λ₀"
    <<: *sweep
    params: {lambda0: 0.2}
    vary: *ab
  tem_vs_tsm:
    title: "Fig. 7: TEM and TSM"
    kind: scheme_comparison
    model: glioma
    t_end: 60
    steps: [1e-2, 1e-3, 1e-4]
    paths: 256

  # Ours, to test the paper's claims.
  example2_own_jumps:
    title: Example 2 when each path decides its own jumps
    <<: *strong
    model: gbm_state_rate
    decisions: own
    paths: 300000 # disagreements are rare
  switching_own_jumps:
    title: Own jumps in a model inside the assumptions of Theorem 4.1
    <<: *strong
    model: gbm_switching
    decisions: own
    schemes: [tem, milstein]
    observable: bounded
    steps: [2^-3, 2^-4, 2^-5, 2^-6, 2^-7, 2^-8, 2^-9]
    paths: 300000 # Milstein's disagreements are rarer still
  weak_order:
    title: Weak order of TEM
    kind: weak_error
    model: gbm_poisson
    params: {mu: 1, sigma: 0.2, rate: 2, mean_jump: 0.1} # a large drift makes a clear bias
    t_end: 1
    steps: [2^-4, 2^-5, 2^-6, 2^-7, 2^-8, 2^-9]
    paths: 1000000
  weak_order_switching:
    title: Weak order of TEM when each path decides its own jumps
    kind: weak_error
    model: gbm_switching
    t_end: 1
    steps: [2^-3, 2^-4, 2^-5, 2^-6, 2^-7]
    paths: 2000000 # paths whose jumps differ add noise
  glioma_strong_error:
    title: Strong error of TEM and TSM in the glioma model
    kind: strong_error
    model: glioma
    panels: [{a: 0.5}, {a: 3}]
    component: x
    schemes: [tem, tsm]
    t_end: 60
    steps: [16, 8, 4, 2, 1, 2^-1, 2^-2, 2^-3, 2^-4, 2^-5, 2^-6, 2^-7]
    caption: Jumps are grid points too, so the error levels off once h is longer than the gap between them.
    fit_up_to: 2^-3 # the coarser steps show where each order breaks down
    reference: 2^-12
    reference_scheme: tsm
    paths: 512

  # The paper's outlook: how efficient its schemes are, which parameters matter, and what tracks
  # of cells could tell about them.
  outlook_costs:
    title: Strong error against cost in the glioma model
    kind: strong_error
    model: glioma
    component: x
    schemes: [tem, milstein, tsm, taylor]
    t_end: 60
    steps: [2^-1, 2^-2, 2^-3, 2^-4, 2^-5, 2^-6, 2^-7, 2^-8]
    fit_up_to: 2^-2 # at coarser steps, the jumps make most of the grid
    reference: 2^-11
    points: 15
    against: cost
    paths: 512
  outlook_derivatives:
    title: What a small change of each parameter does to a cell's range
    <<: &range
      kind: sensitivity
      model: glioma
      y0: [0, 0.1] # from this start, no rate in the ranges below is negative
      v0: 2.1e-4
      outcome: workflow/outlook.py:log_range
      t_end: 360
      h: 0.1
      rate_bound: inf # runs then turn at nearly the same times, and their differences vary less
      record_jumps: false
    wrt: [lambda0, lambda1, a, b, k_plus, k_minus]
    paths: 1024
  outlook_shares:
    title: What decides a cell's range, over the paper's ranges but with λ₁ up to 2, not 5
    <<: *range
    over: # for the two k the paper gives one value, and we take half to twice that
      # The paper's lambda1 goes up to 5, but above 2 the rate can start below 0.
      <<: &ranges {lambda0: [0.2, 5], lambda1: [0, 2], a: [0.01, 3], b: [0.01, 3]}
      k_plus: [0.005, 0.02]
      k_minus: [0.005, 0.02]
    paths: 8192
  outlook_tracks:
    title: What simulated tracks tell about the parameters
    kind: fit
    model: glioma
    y0: [0, 0.1]
    v0: 2.1e-4
    simulated: 100 # the paper has no data
    t_end: 120
    points: 120
    h: 1
    record_jumps: false
    summary: workflow/outlook.py:track_summary
    prior: {<<: *ranges, k_plus: [0.002, 0.05], k_minus: [0.002, 0.05]}
    derived: workflow/outlook.py:combinations
    draws: 200
    simulations: 24000 # of 100 tracks each. More would narrow the intervals a little

claims: # docs/claims.md; null leaves them out
  smallest_effect: 0.1 # in a range or an order
  smallest_share: 0.05 # of paths that leave the domain
  variant_h: 1e-2
  variant_paths: 256
  variants: # the glioma claims again, for other choices where the paper is silent
    control: {} # only the step differs
    off_centre: {y0: [0.1, 0.1]}
    more_bound: {y0: [0, 0.5]}
    redraw: {params: {turn_probability: 0.5}}
    walls: {at_domain: reflect, domain: *domain} # the paper restricts it, without saying how
