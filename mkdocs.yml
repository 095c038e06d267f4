site_name: windloop
site_description: Python controllers, MPC included, in stock OpenFAST
strict: true
use_directory_urls: false
hooks: [docs/site/hooks.py]
watch: [README.md, CONTRIBUTING.md]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /files/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format { kwds: { mode: generic, tag: div } }

extra_css: [site/style.css]
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-svg.js

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Installing: installing.md
  - Tutorials:
      - tutorials/controller.md
      - tutorials/turbine.md
      - tutorials/comparison.md
      - tutorials/floating.md
  - Guides:
      - your-controller.md
      - design.md
      - your-turbine.md
      - decks.md
      - recipes.md
      - studies.md
      - reports.md
      - robustness.md
      - load-cases.md
      - winds.md
      - sensors.md
      - loads.md
      - tuning.md
      - linear-models.md
      - margins.md
      - export.md
      - stepping.md
      - other-tools.md
      - farms.md
      - debugging.md
      - troubleshooting.md
  - Controllers:
      - Overview: controllers.md
      - controllers/baselines.md
      - collective-mpc: controllers/collective-mpc.md
      - ipc-mpc: controllers/ipc-mpc.md
      - repetitive-mpc: controllers/repetitive-mpc.md
      - economic-mpc: controllers/economic-mpc.md
      - nonlinear-mpc: controllers/nonlinear-mpc.md
      - controllers/floating.md
      - four-rotor.md
      - operation.md
      - modes.md
      - results.md
      - papers.md
  - Reference:
      - Settings: settings.md
      - Signals: signals.md
      - The swap array: swap-array.md
      - conventions.md
      - simulator.md
  - Python API:
      - api/bridge.md
      - api/tools.md
      - api/tools.loads.md
      - api/tools.linearization.md
      - api/tools.wind.md
      - api/tools.simulator.md
      - api/tools.report.md
      - api/controllers.md
      - api/controllers.design.md
      - api/controllers.features.md
      - api/controllers.turbine.md
      - api/controllers.models.md
      - api/controllers.estimation.md
      - api/controllers.mpc.md
      - api/openfast_cases.md
  - Development:
      - contributing.md
      - architecture.md
