# conda env create --file envs/pdifmp.yaml
# The last line names the pdifmp that started this study, by the place that it was installed from.
name: pdifmp
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - PDIFMP
