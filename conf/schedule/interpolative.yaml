# What gbt and gbtn change in any of their samplers
warmup: 100 # iterations of each chain that are dropped
draws: 400 # iterations of each chain after warm-up
