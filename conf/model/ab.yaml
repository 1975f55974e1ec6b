# The two-factor model with Gaussian priors
_target_: bmc.completion.models.ab.AB
name: ab
rank: ${oc.select:data.rank,${default:}} # upper limit; null is 20, or less for a small matrix
