"""The figures printed in the paper, by data set and then by K."""

# Table 1: rows × columns, and the share observed.
SHAPES = {
    "ccle-ec50": "502 × 48, 0.632",
    "ccle-ic50": "504 × 48, 0.965",
    "ctrp": "887 × 1,090, 0.801",
    "movielens-100k": "943 × 2,946, 0.072",
}

# Table 2: the mean squared errors of GBT and of randomized ID.
GBT_ERRORS = {
    "ccle-ec50": {5: 0.35, 10: 0.22, 15: 0.13, 20: 0.07},
    "ccle-ic50": {5: 0.3, 10: 0.23, 15: 0.16, 20: 0.13},
    "ctrp": {20: 0.58, 100: 0.48, 150: 0.47},
    "movielens-100k": {20: 0.06, 100: 0.05, 150: 0.05},
}
RID_ERRORS = {
    "ccle-ec50": {5: 0.5, 10: 0.36, 15: 0.22, 20: 0.08},
    "ccle-ic50": {5: 0.45, 10: 0.3, 15: 0.17, 20: 0.09},
    "ctrp": {20: 1.11, 100: 1.91, 150: 1.79},
    "movielens-100k": {20: 0.12, 100: 0.24, 150: 0.26},
}

# Table 3: how far the largest weight of randomized ID passes 1.
RID_EXCESSES = {
    "ccle-ec50": {5: 0.0, 10: 4.44e-16, 15: 4.44e-16},
    "ccle-ic50": {5: 1.99e-2, 10: 4.44e-16, 15: 6.66e-16},
    "ctrp": {20: 4.44e-16, 100: 2.69e-2, 150: 1.99e-15},
    "movielens-100k": {20: 2.22e-16, 100: 6.66e-16, 150: 8.88e-16},
}
