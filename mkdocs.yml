site_name: kouext
use_directory_urls: false  # The pages then open from the disk too.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [.ci/manual.py]
not_in_nav: source/

nav:
  - Home: index.md
  - tutorial.md
  - User guide:
      - contracts.md
      - model.md
      - pricing.md
      - accuracy.md
      - chains.md
      - calibration.md
      - books.md
      - runs.md
      - files.md
      - operators.md
  - The method:
      - pide.md
      - regimes.md
      - error.md
      - adjoint.md
      - fourier.md
      - fitting.md
      - paper.md
      - performance.md
  - Reference:
      - reference.md
      - architecture.md
      - CHANGELOG.md

theme:
  name: readthedocs
  highlightjs: false  # It would come from the network. Pygments does that work in the build.
  navigation_depth: 3
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false  # The source is read and not imported, so nothing is compiled.
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            inherited_members: true
            filters: public
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
