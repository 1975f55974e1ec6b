# Baseline: variational Bayesian PCA (needs the vbpca extra)
_target_: bmc.reduction.baselines.VariationalPCA
name: vb-pca
rank: ${oc.select:data.rank,${default:}} # upper limit; null is 20, or less for a small matrix
