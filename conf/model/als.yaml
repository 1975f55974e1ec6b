# A baseline: offsets, and two factors by alternating least squares
_target_: bmc.completion.models.penalised.AlternatingLeastSquares
name: als
rank: ${default:} # upper limit; null is 20
