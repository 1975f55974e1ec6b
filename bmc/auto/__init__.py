"""`model=auto`, and the checks of a filled table. All go by hiding cells and predicting them."""
