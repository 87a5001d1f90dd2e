site_name: gstools_hmat
site_description: Kriging and maximum likelihood for large data sets, by hierarchical matrices
site_dir: build/site
use_directory_urls: false  # so that the site can be read from disk, without a server
theme:
  name: readthedocs
hooks:
  - docs/outside_links.py
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  /repository/

nav:
  - index.md
  - Using it:
      - kriging.md
      - fitting.md
      - cokriging.md
      - uncertainty.md
      - gis.md
      - command-line.md
      - accuracy.md
      - cluster.md
  - Measurements:
      - performance.md
      - paper.md
  - API:
      - Overview: reference.md
      - api/interpolate.md
      - api/fitting.md
      - api/cokriging.md
      - api/uncertainty.md
      - api/plots.md
      - api/solvers.md
  - The project:
      - architecture.md
      - repository/CONTRIBUTING.md
      - repository/CHANGELOG.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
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
