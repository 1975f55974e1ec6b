# Baseline: variational Bayesian PCA (needs the vbpca extra)
defaults:
  - override /sampler@_global_.sampler: none

_target_: bmc.reduction.baselines.VariationalPCA
name: vb-pca
rank: ${oc.select:data.rank,null} # upper limit; null is 20, or less for a small matrix
