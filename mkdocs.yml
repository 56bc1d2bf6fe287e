# `make docs` builds the manual into build/site. It needs no network, to build or to read.
site_name: tanspec
site_description: Real-frequency spectral functions of quantum lattice models
site_dir: build/site
use_directory_urls: false  # so that the files can be opened without a server
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
extra_css: [style.css]

theme:
  name: material
  font: false  # fonts would be fetched from another site
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
  palette:
    primary: indigo

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: null
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            overloads_only: false
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Getting started:
      - Overview and installation: index.md
      - tutorial.md
      - hubbard.md
      - gallery.md
  - Defining a system:
      - models.md
      - lattices.md
      - infinite.md
      - interop.md
  - Computing:
      - ground-states.md
      - spectra.md
      - accuracy.md
      - analysis.md
      - jobs.md
  - Applications:
      - temperature.md
      - neutrons.md
      - fitting.md
      - impurities.md
      - cpt.md
  - Reference:
      - method.md
      - limits.md
      - api.md
      - file-format.md
      - upgrading.md
      - architecture.md
