# Exact moves of whole rows: the default for the SVD models
_target_: bmc.completion.row_gibbs.RowGibbs
name: row-gibbs
chains: 2 # run in parallel
warmup: 300 # iterations of each chain that adapt and are dropped
draws: null # iterations of each chain after warm-up; null doubles them from 500 until converged
overrelaxation: 0.75 # 0 draws each row afresh; toward 1, it mirrors the row about its mean
