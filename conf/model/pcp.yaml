# Baseline: principal component pursuit, by inexact ALM
_target_: bmc.samf.models.PrincipalComponentPursuit
name: pcp
weight: ${default:} # lambda of the sparse term; null is 1 / sqrt(the longer side)
rank: ${default:} # ignored, so that a sweep over models can set it
