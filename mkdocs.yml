site_name: l1ctl
site_description: Design, certify, simulate and export L1 adaptive output-feedback controllers
use_directory_urls: false  # so that the site opens from a folder too
theme:
  name: readthedocs
  highlightjs: false  # it would load from the network
  navigation_depth: 2
extra_css: [site.css]
markdown_extensions:
  - toc:
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: README.md
  - Start:
      - start/tutorial.md
      - start/how-it-works.md
      - start/troubleshooting.md
      - examples.md
  - Guides:
      - guides/baseline.md
      - guides/simulators.md
      - guides/hardware.md
      - guides/data.md
      - guides/simulation.md
      - guides/sweeps.md
      - guides/margins.md
      - guides/certificates.md
      - guides/verify.md
      - guides/tracking.md
      - guides/tune.md
      - guides/export.md
      - guides/python.md
      - guides/upgrading.md
  - Reference:
      - reference/spec.md
      - reference/expressions.md
      - reference/commands.md
      - reference/design.md
      - reference/notation.md
      - reference/architecture.md
  - Theory:
      - theory/method.md
      - theory/filter.md
      - theory/loop-certificate.md
      - theory/ideal-loop.md
      - theory/tube.md
      - theory/norms.md
  - Evidence:
      - evidence/results.md
      - evidence/comparison.md
      - evidence/falsification.md
      - evidence/exported-code.md
      - evidence/benchmarks.md
