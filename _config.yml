title: Debiased Autoregressive Models
author: The dam-book contributors
copyright: "2026"
exclude_patterns: [".*", book/dambook, dam, data, dist, tests]

execute:
  # dambook.publish.extension runs the chapters through papermill and fills this cache.
  execute_notebooks: cache
  stderr_output: warn

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

html:
  favicon: book/_static/favicon.svg
  extra_footer: An independent reproduction, not the work of the paper's authors.

latex:
  use_jupyterbook_latex: false

bibtex_bibfiles: [book/references.bib]

sphinx:
  recursive_update: true
  config:
    # The whole list, so as to leave out Jupyter Book's Thebe, which loads from the web.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_exercise
      - sphinx_external_toc
      - sphinx_proof
      - sphinx_togglebutton
      - sphinx-mathjax-offline
      - sphinxcontrib.bibtex
      - dambook.publish.extension

    # Chapters run side by side: the slowest first and the quickest last, so that no core idles.
    # The scorecard gathers the others' studies, so it comes after those.
    dam_run_first: [opioid-simulation, heterogeneity, estimation, trust, counts, factor-simulation, one-policy, weighting, scorecard]
    dam_run_last: [primer, opioid-data, findings, index]

    include_patterns: ["chapters/*.md", "book/**.md"]
    language: en
    myst_heading_anchors: 3
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    # Sphinx would give a class's parameter the type of the attribute with the same name.
    autodoc_typehints: none
    numfig_format: {figure: Figure %s, table: Table %s}
    proof_title_format: " · %t"
    togglebutton_hint: Show
    togglebutton_hint_hide: Hide
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code

    html_context: {default_mode: auto}
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    # The raw sources hold both branches of {only}; each page offers its notebook instead.
    html_copy_source: false
    html_theme_options:
      navbar_persistent: []
      show_toc_level: 1
      use_download_button: false
      use_fullscreen_button: false
