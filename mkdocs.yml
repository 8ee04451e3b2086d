site_name: dispdask
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder, with no server
exclude_docs: "*.py*"
hooks: [docs/hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true

validation:
  links: {anchors: warn}

# docs/hooks.py writes the pages under reference/, and lists under "More" any page that is not named here.
nav:
  - First steps: index.md
  - Glossary: glossary.md
  - Manual:
      - running.md
      - reading.md
      - line.md
      - repairs.md
      - noise.md
      - picking.md
      - damping.md
      - inversion.md
      - site.md
      - report.md
      - dashboard.md
      - exports.md
      - clusters.md
      - storage.md
  - Methods:
      - methods/slant-fk.md
      - methods/s-transform.md
      - methods/rcst.md
      - methods/polarization.md
      - methods/double-correction.md
      - methods/two-station.md
      - methods/borehole.md
      - methods/classical.md
  - Reference:
      - api.md
      - reference/functions.md
      - reference/plot.md
      - reference/synthetic.md
  - Evidence:
      - accuracy.md
      - performance.md
      - limits.md
      - test-records.md
  - architecture.md
