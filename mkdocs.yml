site_name: malariafit
site_dir: results/manual
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
hooks: [scripts/manual_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_source: false
            show_root_heading: true
            filters: ["!^_"]
nav:
  - index.md
  - Your data: [data.md, tables.md, exports.md]
  - Models: [models.md, transmission.md, severe.md, pregnancy.md, bistability.md, parameters.md]
  - Working with them: [fitting.md, combining.md, comparing.md, predicting.md, calibrating.md, sites.md, burden.md, projecting.md, series.md, seasons.md, cluster.md]
  - Evidence: [reproduction.md, {Each paper: [reproduction/griffin2014.md, reproduction/griffin2015.md, reproduction/walker2013.md, reproduction/walker2020.md, reproduction/aguas2008.md]}, validation.md, performance.md]
  - Programming: [commands.md, python.md, api.md, contributing.md]
