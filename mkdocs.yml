site_name: clcp_xr
site_description: Warning masks and prediction bands with a guarantee, for xarray
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions: [admonition, pymdownx.superfences, tables, {toc: {permalink: true}}]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Start: start.md
  - Guides:
      - guides/reading.md
      - guides/stations.md
      - guides/hours-and-units.md
      - guides/retrieving.md
      - guides/calibrating.md
      - guides/promises.md
      - guides/levels.md
      - guides/districts.md
      - guides/choosing-a-model.md
      - guides/emos.md
      - guides/networks.md
      - guides/comparing.md
      - guides/own-tasks.md
      - guides/plots.md
      - guides/exports.md
      - guides/operations.md
      - guides/cluster.md
      - guides/object-storage.md
  - Method and limits: method.md
  - Reference:
      - reference/api.md
      - reference/command.md
      - reference/files.md
      - reference/simulator.md
  - Measured figures:
      - figures/real-data.md
      - figures/seasons-and-drift.md
      - figures/models.md
      - figures/warnings.md
      - figures/paper.md
      - figures/speed.md
      - figures/reading.md
  - Developing: developing.md
