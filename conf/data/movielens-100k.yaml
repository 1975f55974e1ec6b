# MovieLens 100K (943 x 1,682; 100,000 ratings)
# ${for_id:a,b} is a for gbt, gbtn and their baselines, as in Lu's paper, and b for other models.
_target_: data_loaders.named.MovieLens100K
name: movielens-100k
train_fraction: null # share of the observed cells to fit; null fits all that are not held out
test_fraction: ${for_id:null,0.2} # share to hold out
trials: 5 # the top rating, in steps; b-svd's default
step: 1.0 # stars between two ratings; b-svd's default
least_values: ${for_id:3,0} # drop each film with fewer values
standardise: ${for_id:true,false} # the observed cells, all together
copies: ${for_id:2,1} # of every column
fill: ${for_id:zero,null} # gbt's default for the gaps
