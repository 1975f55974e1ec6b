"""The conditional updates that the samplers' sweeps are made of."""
