# NUTS in Householder coordinates, for bayes-svd
_target_: bmc.reduction.bayes_svd.HouseholderNuts
name: householder-nuts
chains: 2 # run in parallel
warmup: 200 # iterations of each chain that adapt and are dropped
draws: null # iterations of each chain after warm-up; null doubles them from 500 until converged
target_acceptance: 0.85 # raise it to take smaller steps, against divergences
max_depth: 10 # a trajectory has under 2^max_depth steps
pivot: true # order rows and columns so that the map's jumps lie far from the posterior
