# conda env create -f environment.yml && conda activate pqnm && make figures USE_CONDA=1
# tests/build/test_environment.py keeps this in step with pyproject.toml.
name: pqnm
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - make
  - pip
  # pqnm
  - clarabel>=0.10
  - cvxpy>=1.9
  - highspy>=1.9
  - joblib>=1.4
  - llvmlite>=0.44
  - matplotlib>=3.9
  - narwhals>=1.30
  - numba>=0.61
  - numpy==2.4.*
  - pandas>=2.2
  - scipy>=1.13
  - tqdm>=4.66
  # figures and notebooks
  - ipykernel>=6.29
  - ipython>=8.20
  - ipywidgets>=8.1
  - jupyter_client>=8.6
  - jupyterlab>=4.2
  - nbclient>=0.10
  - nbformat>=5.10
  - papermill>=2.6
  - scikit-learn>=1.5
  - setuptools>=77
  # site
  - docutils>=0.21
  - furo>=2024.8
  - jinja2>=3.1
  - myst-nb>=1.3
  - plotly>=6.0
  - sphinx>=8.2
  # checks; conda's dask includes distributed
  - dask>=2024.8
  - hypothesis>=6.100
  - jax>=0.4.30
  - nbval>=0.11
  - polars>=1.10
  - pyarrow>=17
  - pytest>=8.3
  - pytest-xdist>=3.8
  - statsmodels>=0.14.4
  - pip:
      - import-linter>=2.1
      - math-core>=0.9
      - moocore>=0.1.7
      - mypy==2.5.0
      - playwright>=1.45
      - pymoo>=0.6
      - ruff==0.17.8
      - typst>=0.14
      - ziamath>=0.13
      - -e .
