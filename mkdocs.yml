site_name: pglearn-datasets
site_description: Generate, load and score datasets for machine learning on optimal power flow
strict: true
hooks: [docs/tools/hooks.py]
watch: [README.md, pglearn_datasets]
exclude_docs: |
  /tools/*
  !/tools/site.css
not_in_nav: /source/
extra_css: [tools/site.css]
use_directory_urls: false  # so that site/index.html opens without a server

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # nothing is loaded from elsewhere
  icon:
    logo: material/transmission-tower
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, navigation.top, toc.integrate]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Light}

markdown_extensions:
  - admonition
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # GitHub's anchors

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {returns_multiple_items: false}  # or each line of "Returns:" is an item
            docstring_section_style: list
            extensions: [docs/tools/plain_types.py]
            heading_level: 2
            line_length: 88
            members: false
            members_order: source
            merge_init_into_class: true
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Home: index.md
  - Tutorials:
      - opf.md
      - tutorials/first-model.md
      - tutorials/published-gnn.md
      - tutorials/own-grid.md
      - tutorials/guarantees.md
  - Guide:
      - contents.md
      - installing.md
      - Grids:
          - grids.md
          - importing.md
          - grid-rules.md
          - matpower.md
      - Making data:
          - generating.md
          - scenarios.md
          - time-series.md
          - time-series-files.md
          - rebuilding.md
          - solvers.md
          - relaxations.md
          - diversity.md
      - Using data:
          - loading.md
          - hub.md
          - publishing.md
          - other-datasets.md
          - format.md
      - Models:
          - training.md
          - learning.md
          - graphs.md
          - feasible.md
          - certified.md
          - graph-model.md
          - scoring.md
      - The project:
          - extending.md
          - performance.md
          - development.md
  - Reference:
      - reference/commands.md
      - reference/main.md
      - reference/grid.md
      - reference/data.md
      - reference/formulations.md
      - reference/extend.md
      - reference/learn.md
      - reference/layers.md
      - reference/losses.md
