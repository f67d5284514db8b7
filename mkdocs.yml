site_name: ope-trulr
site_description: Off-policy evaluation, with intervals that hold and plain warnings.
strict: true
use_directory_urls: false
hooks: [tools/manual.py]
watch: [README.md, notebooks, ope_trulr]
extra_css: [manual.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            extensions: [tools/manual.py:SharedParameters]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - notebooks/1-should-i-ship.md
      - command-line.md
      - formats.md
      - assumptions.md
  - Recipes:
      - trials.md
      - decisions.md
      - ship-rules.md
      - metrics.md
      - learning.md
      - acting.md
      - design.md
      - time.md
      - models.md
      - no-propensities.md
      - settings.md
      - scale.md
      - other-tools.md
  - Notebooks:
      - notebooks/2-why-truncate.md
      - notebooks/3-letter-bandit.md
      - notebooks/4-pipelines-and-search.md
      - notebooks/5-your-own-density.md
      - notebooks/6-episodes.md
      - notebooks/7-learn-a-letter-policy.md
      - notebooks/8-design-the-next-letter-log.md
  - Reference:
      - estimators.md
      - ratios.md
      - intervals.md
      - diagnostics.md
      - data-cards.md
      - api/ope_trulr.md
      - api/plots.md
      - api/datasets.md
      - api/theory.md
  - Methods and proofs:
      - adaptive.md
      - proofs.md
      - theory.md
      - paper.md
      - accuracy.md
      - speed.md
  - development.md
