"""Matrix completion: the SVD models, the ABᵀ model, the column mean, and their samplers."""
