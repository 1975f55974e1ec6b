# NUTS in Householder coordinates, for bayes-svd
_target_: bmc.reduction.bayes_svd.HouseholderNuts
name: householder-nuts
chains: ${default:} # run in parallel
warmup: ${default:} # iterations of each chain that adapt and are dropped
draws: ${default:} # iterations of each chain after warm-up; null goes on until converged
target_acceptance: ${default:} # raise it to take smaller steps, against divergences
start: ${default:} # rows starts where row-gibbs moves lead; random starts from uniform frames
max_depth: ${default:} # a trajectory has under 2^max_depth steps
pivot: ${default:} # order rows and columns so that the map's jumps lie far from the posterior
