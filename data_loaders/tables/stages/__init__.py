"""The stages that find what a grid of cells means. Each has one job, and records its decisions.

In order: `extent`, `layout`, `header`, `kinds` (with `labels` and `scales`), `values`, `codes`,
`summaries` and `mistakes`.
"""
