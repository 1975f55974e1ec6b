# PCA of bits or counts that also predicts the class of a row
_target_: bmc.reduction.exponential.SupervisedEPCA
name: supervised-epca
rank: ${oc.select:data.rank,${default:}} # upper limit; null is 5, or less for a small matrix
likelihood: ${default:} # bernoulli, poisson, or auto: bernoulli if no value is above 1
loadings: ${default:} # or unconstrained, the baseline with Gaussian loadings
