# What the reduction models change in any of their samplers
warmup: 200 # iterations of each chain that adapt and are dropped
draws: null # iterations of each chain after warm-up; null doubles them from 500 until converged
target_acceptance: 0.85 # raise it to take smaller steps, against divergences
