name: riccati-lab
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - numpy>=2.0
  - scipy>=1.13
  - matplotlib>=3.9
  - papermill>=2.6
  - ipykernel>=6.17.1
  - ipywidgets>=7.7.1
  - jupyter_client>=7.4.9
  - jupyter_core>=5.7
  - nbformat>=5.10
  - pyyaml>=6.0
  - tqdm>=4.66
  - h5py>=3.11
  - psutil>=5.9.5
  - jupyter
  - jupyterlab>=4.2
  - nbval>=0.11
  - pip
  - pip:
      - -e .
