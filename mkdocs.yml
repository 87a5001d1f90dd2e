site_name: gstools_hmat
site_description: Kriging and maximum likelihood for large data sets, by hierarchical matrices
site_dir: build/site
use_directory_urls: false  # so that the site can be read from disk, without a server
theme:
  name: readthedocs
extra_css:
  - tables.css
hooks:
  - docs/outside_links.py
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  /repository/

nav:
  - index.md
  - Learn:
      - tutorial.md
      - examples/notebooks/1_h_matrices.ipynb
      - examples/notebooks/2_kriging_real_data.ipynb
      - examples/notebooks/3_fitting_by_likelihood.ipynb
      - examples/notebooks/4_uncertainty.ipynb
      - examples/notebooks/5_from_a_table_to_a_gis_map.ipynb
      - examples/notebooks/6_cokriging.ipynb
      - examples/notebooks/7_zones_and_grade_tonnage.ipynb
      - examples/notebooks/8_non_detects_counts_and_presences.ipynb
  - Guides:
      - guides/scripts.md
      - guides/fit.md
      - guides/map.md
      - guides/validate.md
      - guides/simulate.md
      - guides/zones.md
      - guides/counts.md
      - guides/cokriging.md
      - guides/cluster.md
      - guides/solver.md
  - Reference:
      - reference/options.md
      - reference/grids.md
      - reference/files.md
      - reference/results.md
      - reference/averages.md
      - reference/hosts.md
      - reference/fitting.md
      - reference/cokriging.md
      - reference/solvers.md
      - reference/warnings.md
      - reference/limits.md
      - API:
          - api/index.md
          - api/interpolate.md
          - api/fitting.md
          - api/cokriging.md
          - api/latent.md
          - api/uncertainty.md
          - api/plots.md
          - api/solvers.md
  - How it works:
      - architecture.md
      - how-it-works/whitening.md
      - how-it-works/search.md
      - how-it-works/validation.md
      - how-it-works/calibration.md
      - how-it-works/averages.md
      - how-it-works/propagation.md
      - how-it-works/dask.md
      - how-it-works/performance.md
      - how-it-works/case-studies.md
  - The project:
      - repository/CONTRIBUTING.md
      - repository/CHANGELOG.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocs-jupyter:  # shows the notebooks with their stored outputs, without running them
      include: ["*.ipynb"]
      no_prompt: true
      cache_dir: build/notebooks
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # reads the source only, so nothing has to be compiled
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
