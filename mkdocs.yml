site_name: hetcp_jax
site_description: Change point tests for time series with autocorrelated noise and moving variance
strict: true
hooks: [.ci/site_hooks.py]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - choosing.md
      - changes.md
      - daily.md
      - monitoring.md
      - many.md
      - variance-ranks.md
      - regression.md
      - files.md
      - arrays.md
      - treasury.md
      - studies.md
      - own-statistic.md
      - gradients.md
      - gpu.md
  - Reference:
      - api.md
      - api-core.md
      - api-study.md
      - reference.md
      - cli.md
      - limits.md
  - Methods:
      - methods.md
      - bibliography.md
  - Evidence:
      - calibration.md
      - evidence.md
      - performance.md
  - Project:
      - upgrading.md
      - CONTRIBUTING.md
      - architecture.md

not_in_nav: |
  /examples/
  /bench/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # Pygments colours the code, so the site fetches nothing from other hosts

extra_css: [manual.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the same anchors as GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 2
            inherited_members: [plot]
            members_order: __all__
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            filters: ["!^_"]
