# A baseline: offsets, and a matrix with a penalty on its nuclear norm
_target_: bmc.completion.models.penalised.SoftImpute
name: soft-impute
rank: ${default:} # upper limit; null is 40
