# A sum of low-rank and sparse terms: finds broken rows, columns, cells and moving objects
defaults:
  - override /sampler@_global_.sampler: auto

_target_: bmc.samf.models.SAMF
name: samf
terms: null # letters of LRCES, or auto; null is LS if the data have segments, or else LRCE
rank: null # upper limit; null is full rank, or at most 50 if there are gaps
prior: null # c_a c_b of every component, in the data's units; null learns each
