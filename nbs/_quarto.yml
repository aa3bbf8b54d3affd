# Copied from the project's _quarto.yml by `make export`. Edit that file.
# nbdev reads the copy of this file in nbs/, so paths are relative to that folder, but for those of the scripts.
# nbdev.yml names the output folder. If this file did, a stray `quarto render` here would empty it before stopping.
project:
  type: website
  pre-render:
    - ../tools/check_render.py
    - ../tools/pages.py
  post-render:
    - ../tools/finish_site.py

format:
  html:
    theme: default
    css: styles.css
    toc: true
    html-math-method: katex
    grid: # for Quarto. smalldocs takes its widths from styles.css
      sidebar-width: 230px
      body-width: 980px
      margin-width: 180px

website:
  title: ctlit
  page-navigation: true
  navbar:
    background: light
    search: true
  sidebar:
    style: floating
    collapse-level: 1

metadata-files: [nbdev.yml, sidebar.yml]
