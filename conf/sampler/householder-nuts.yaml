# NUTS in Householder coordinates, for bayes-svd
_target_: bmc.reduction.bayes_svd.HouseholderNuts
name: householder-nuts
chains: 2 # run in parallel
warmup: 100 # iterations of each chain that adapt and are dropped
draws: 500 # iterations of each chain after warm-up
target_acceptance: 0.7 # raise it to take smaller steps, against divergences
max_depth: 10 # a trajectory has under 2^max_depth steps
pivot: true # order rows and columns so that the map's jumps lie far from the posterior
