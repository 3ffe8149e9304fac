# The manual as a searchable site. `make site` builds it into site/.
site_name: onsetd
site_description: A real-time earthquake trigger and monitoring service

# Pages are .html files, so their links also work without a web server.
use_directory_urls: false

# Every warning fails the build.
strict: true
validation:
  nav:
    omitted_files: warn
    not_found: warn
    absolute_links: warn
  links:
    not_found: warn
    anchors: warn
    absolute_links: warn
    unrecognized_links: warn

theme:
  name: material
  # Web fonts would be loaded from another host.
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  # Lets a numbered list continue after a paragraph.
  - sane_lists
  - toc:
      permalink: true

nav:
  - Home: index.md
  - Tutorial:
      - tutorial/getting-started.md
  - How-to guides:
      - how-to/monitor-stations.md
      - how-to/start-a-recorder.md
      - how-to/feed-alerts.md
      - how-to/daily-routine.md
      - how-to/recipes.md
      - how-to/deployment.md
      - how-to/troubleshooting.md
  - Explanations:
      - explanation/methods.md
      - explanation/picker.md
      - explanation/accuracy.md
      - explanation/speed.md
      - explanation/metadata.md
      - explanation/calibration.md
      - explanation/peers.md
      - explanation/architecture.md
  - Reference:
      - reference/commands.md
      - reference/configuration.md
      - reference/messages.md
      - reference/recorder-and-alerts.md
      - reference/notifications.md
      - reference/continuous.md
      - reference/page.md
      - reference/review.md
      - reference/operations.md
      - reference/simulator.md
      - reference/glossary.md
