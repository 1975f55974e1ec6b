# Plain Gibbs sampling: of mixture, of ab a row at a time, or of gbt and gbtn by Lu's algorithm 1
_target_: bmc.completion.samplers.gibbs.Gibbs
name: gibbs
chains: ${default:} # run in parallel
warmup: ${default:} # iterations of each chain that adapt and are dropped
draws: ${default:} # iterations of each chain after warm-up; null goes on until converged
