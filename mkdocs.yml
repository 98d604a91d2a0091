site_name: astroplate
site_description: Astrometry from photographic plates and CCD frames, with honest errors
site_dir: build/site
strict: true
use_directory_urls: false  # The site then opens from the disc, with no server.

theme:
  name: readthedocs
  custom_dir: scripts/site/theme
  highlightjs: false  # It would be fetched from another site. Pygments colours the code instead.
extra_css: [css/code.css, css/manual.css]
hooks: [scripts/site/hooks.py]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: "#"
      # Headings get the anchors that GitHub gives them.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - Your first plate: tutorials/first-plate.md
      - A scan with no logbook: tutorials/scan.md
      - An asteroid for the MPC: tutorials/asteroid.md
      - An archive of plates: tutorials/archive.md
      - Proper motions from two plates: tutorials/proper-motions.md
      - A double star: tutorials/double-star.md
      - Work in a notebook: tutorials/notebook.md
  - "Guides: one plate":
      - Reducing a plate: reduce.md
      - When a plate fails: troubleshooting.md
      - Errors: errors.md
      - Using a solution again: locate.md
      - A plate with no centre: blind.md
      - Magnitudes: magnitudes.md
      - WCS headers: wcs.md
      - Checking a file: inspect.md
  - "Guides: images":
      - Measuring an image: measure.md
      - Detection: detection.md
      - Centroids and trails: centroids.md
      - Artefacts: artefacts.md
  - "Guides: special plates":
      - Few stars: few-stars.md
      - Moving objects: moving-objects.md
      - Several exposures: exposures.md
      - Seams and cracks: seams.md
      - Mosaics: mosaics.md
  - "Guides: many plates":
      - Archives: archives.md
      - The report: report.md
      - Calibrating a camera: calibrate.md
      - Proper motions and parallaxes: propmotion.md
      - Overlapping plates: overlap.md
      - Forecasts: forecast.md
  - "Guides: reference stars":
      - Catalogues: catalogues.md
      - Gaia: gaia.md
  - "Guides: double stars":
      - Double stars: doubles.md
      - Radial velocities: velocities.md
  - "Guides: radio and geodesy":
      - RATAN-600: ratan.md
      - The RATAN-600 form: ratan-web.md
      - Radar: radar.md
      - Stations: station.md
  - Reference:
      - Commands: commands.md
      - Settings: settings.md
      - Columns: columns.md
      - Flags: flags.md
      - Python: python.md
      - Files: files.md
      - Solution files: solution-files.md
      - Headers: headers.md
      - Headings and units: headings.md
      - Source lists: source-lists.md
      - Measures of double stars: measures.md
      - Conventions: conventions.md
      - Glossary: glossary.md
  - Accuracy and speed:
      - Accuracy and speed: accuracy.md
  - Development:
      - Architecture: architecture.md
