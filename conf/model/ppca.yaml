# Probabilistic PCA, with scales that switch off spare components
_target_: bmc.reduction.gaussian.PPCA
name: ppca
rank: ${oc.select:data.rank,${default:}} # upper limit; null is 5, or less for a small matrix
