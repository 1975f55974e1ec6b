# The SVD with posteriors for U, D, V and the noise
_target_: bmc.reduction.bayes_svd.BayesSVD
name: bayes-svd
rank: ${oc.select:data.rank,${default:}} # upper limit; null is 5, or less for a small matrix
scale: ${default:} # of the singular values' half-Cauchy prior; null is the values' root mean square
