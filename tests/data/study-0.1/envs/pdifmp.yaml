# conda env create --file envs/pdifmp.yaml; then, in that environment, pip install pdifmp's folder.
name: pdifmp
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --requirement requirements.txt
