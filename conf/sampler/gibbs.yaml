# Row-by-row Gibbs sampling of the two-factor model
_target_: bmc.completion.ab.Gibbs
name: gibbs
chains: 2 # run in parallel
warmup: 300 # iterations of each chain that adapt and are dropped
draws: null # iterations of each chain after warm-up; null doubles them from 500 until converged
