# nbdev reads the copy of this file in nbs/, so paths are relative to that folder.
project:
  type: website
  output-dir: _docs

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
