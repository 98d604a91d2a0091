"""Fit a plate model to the reference stars, and select the model. Read `plate_fit` first.

`plate_fit` makes one fit, with weights from `measurement_errors`. `model_selection` runs a
`comparison` of the `candidates` that the `model_options` allow. `local_distortions` then looks for
regions where the selected model does not hold.
"""
