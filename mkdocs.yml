site_name: rgsc-jax
docs_dir: docs
exclude_docs: "*.py"
use_directory_urls: false # so that the site opens from the file system
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
validation:
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorials/first-run.md
      - tutorials/own-regret.md
      - tutorials/own-game.md
      - tutorials/blind-spot.md
  - How-to guides:
      - training.md
      - chance.md
      - chess.md
      - strength.md
      - sweeps.md
      - scaling.md
      - hooks.md
      - extending.md
      - engines.md
      - page.md
  - Reference:
      - glossary.md
      - api.md
      - settings.md
      - runs.md
      - games.md
  - Explanation:
      - method.md
      - recipe.md
      - architecture.md
      - results.md
      - performance.md
