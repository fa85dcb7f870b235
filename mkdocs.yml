# The manual as a site. `make docs` builds it with Zensical, which reads MkDocs's settings.
site_name: Koura
use_directory_urls: false
exclude_docs: "*.py"

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - commands.md
  - Build a model:
      - model-language.md
      - tables.md
      - preparation.md
      - tagging.md
      - lobsters.md
  - Fit:
      - estimation.md
      - random-effects.md
      - sampling.md
      - runs.md
  - Check:
      - diagnostics.md
      - simulation.md
  - Advise:
      - advice.md
      - projections.md
      - strategy-evaluation.md
  - Extend:
      - python.md
      - writing-components.md
      - architecture.md
  - Coming from:
      - Casal2: casal2.md
      - Stock Synthesis: stock-synthesis.md
      - GMACS: gmacs.md
      - SAM: sam.md
      - R: r.md
  - Stocks:
      - stocks/scrl.md
      - stocks/phc.md
      - stocks/cra3.md
      - stocks/gough.md
      - stocks/nss.md
  - Reference:
      - Components: components/index.md
      - validation.md
      - benchmarks.md
      - upgrading.md

theme:
  font: false  # the site fetches nothing
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]

markdown_extensions:
  - docs.markup:Markup
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

validation:
  invalid_links: true
  invalid_link_anchors: true
