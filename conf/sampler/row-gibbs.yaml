# Exact moves of whole rows: the default for h-svd, svd and s-svd
_target_: bmc.completion.samplers.row_gibbs.RowGibbs
name: row-gibbs
chains: ${default:} # run in parallel
warmup: ${default:} # iterations of each chain that adapt and are dropped
draws: ${default:} # iterations of each chain after warm-up; null goes on until converged
overrelaxation: ${default:} # 0 draws each row afresh; toward 1, it mirrors the row about its mean
