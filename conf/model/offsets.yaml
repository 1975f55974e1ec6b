# A baseline: the overall mean, plus an offset for the row and one for the column
_target_: bmc.completion.models.penalised.Offsets
name: offsets
rank: ${default:} # ignored, so that a sweep over models can set it
