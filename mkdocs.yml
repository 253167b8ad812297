site_name: pyomo-drmsp
site_description: Distributionally robust multistage stochastic programming for Pyomo, with a proved gap
site_dir: build/site

theme: readthedocs

nav:
  - index.md
  - Guides:
      - tutorial.md
      - from-history-to-decision.md
      - ambiguity-sets.md
      - bounds.md
      - integers.md
      - parallel.md
      - coming-from.md
      - recipes.md
  - Reference:
      - modeling.md
      - options.md
      - policies.md
      - policy-files.md
      - history-files.md
      - model-files.md
      - plots.md
      - command-line.md
      - api.md
  - Background:
      - method.md
      - performance.md
      - backtest-results.md
      - paper-experiment.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "!^(construct|pprint)$"]  # those two are Pyomo's hooks
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
