# `mkdocs serve` shows the manual in a browser, and `mkdocs build` writes it to site/. Both need the `docs` extra.
site_name: mcengine
site_description: Tests of noise spectra that hold on correlated Welch bins
strict: true
use_directory_urls: false
exclude_docs: |
  /site/*.py
  /pictures/make.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
watch: [README.md, cluster, mcengine]
hooks:
  - docs/site/outside.py
  - docs/site/reference.py
  - docs/site/flags.py

theme:
  name: material
  font: false # the reader's own fonts, so that no page needs the network
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
extra_css: [site/style.css]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
      # Greek letters stay in anchors, as they do where the pages are read as plain Markdown.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Worked jobs:
      - jobs/accelerometer.md
      - jobs/strain.md
      - jobs/seismometer.md
      - jobs/clock.md
      - jobs/pipeline.md
  - Check a measurement:
      - spectra.md
      - testing.md
      - locating.md
      - scans.md
      - requirement.md
      - assumptions.md
  - Explain and plan:
      - coherence.md
      - sensors.md
      - fitting.md
      - own.md
      - lpf.md
  - Make thresholds:
      - calibration.md
      - far-tails.md
      - cluster.md
      - cluster/README.md
  - Reference:
      - terms.md
      - reference/flags.md
      - input.md
      - units.md
      - store.md
      - python.md
      - reference/functions.md
      - reference/classes.md
      - reference/errors.md
  - Background:
      - figures.md
      - comparison.md
      - architecture.md
