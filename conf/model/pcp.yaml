# Baseline: principal component pursuit, by inexact ALM
defaults:
  - override /sampler@_global_.sampler: none

_target_: bmc.samf.models.PrincipalComponentPursuit
name: pcp
weight: null # lambda of the sparse term; null is 1 / sqrt(the longer side)
rank: null # ignored, so that a sweep over models can set it
