# Tables of mixed columns: skewed, counts, ratings, categories, values beyond a limit
_target_: bmc.mixture.model.Mixture
name: mixture
covariance: ${default:} # full, in groups of rows, or factor, for wide tables; null goes by the shape
groups: ${default:} # upper limit, with a full covariance
rank: ${default:} # upper limit on the factors, which it implies; null is 20, or less for a small table
