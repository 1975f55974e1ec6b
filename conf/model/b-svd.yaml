# Ratings and bounded counts, as binomial
_target_: bmc.completion.models.svd.BinomialSVD
name: b-svd
rank: ${oc.select:data.rank,${default:}} # upper limit; null is 20, or less for a small matrix
rate: ${default:} # lambda of the singular values' exponential prior; null learns it
offsets: ${default:} # row and column offsets
trials: ${oc.select:data.trials,${default:}} # k of the binomial; null takes the largest value
step: ${oc.select:data.step,${default:}} # the value of one success: 0.5 for half stars
