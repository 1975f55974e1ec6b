# Baseline: maximum-likelihood factor analysis
_target_: bmc.reduction.baselines.FactorAnalysis
name: ml-fa
rank: ${oc.select:data.rank,${default:}} # the count of factors; null is 5, or less for a small matrix
