"""From a grid of cells to its meaning: header, labels, layout and classes."""
