# Plain Gibbs sampling: of ab a row at a time, or of gbt and gbtn by Lu's algorithm 1
_target_: bmc.completion.ab.Gibbs
name: gibbs
chains: 2 # run in parallel
warmup: 300 # iterations of each chain that adapt and are dropped
draws: null # iterations of each chain after warm-up; null doubles them from 500 until converged
