# `snakemake --cores 2` builds results/report.html. pdifmp's docs/config.md explains every key.
title: A study of a switching level
authors: [Your name]
abstract: >
  A level follows a target that flips at random. We show its paths for three rates of flipping,
  and measure how the error of the simulation shrinks with its step.
seed: 1

experiments:
  paths:
    kind: sweep
    model: model.py:model
    t_end: 10
    h: 0.01
    paths: 500
    vary:
      rate: {from: 0.1, to: 10, count: 3, scale: log}
  error:
    kind: strong_error
    model: model.py:model
    t_end: 1
    steps: [2^-5, 2^-6, 2^-7, 2^-8, 2^-9]
    paths: 500
