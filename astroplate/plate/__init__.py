"""The reduction of one plate, with a package for each step.

Start reading at `reduction/pipeline.py`, which runs the steps. They are, in order:

    input       Read the measurements, the exposures and the observing conditions.
    matching    Identify the reference stars, by id or by pattern.
    models      Project the stars on the tangent plane, and define the plate models.
    camera      Describe a camera's optics, as a plate model or as a calibration.
    fitting     Fit the candidate models, estimate the measurement errors, and select a model.
    photometry  Calibrate the magnitudes against the catalogue's.
    reduction   Check the quality of the fit, and compute a position and covariance for each row.
    mosaic      Reduce the chips of a mosaic, and let a chip with few stars borrow from the others.
    reports     Write the result table, the solution file, the summary, the WCS and ADES.

A package imports only from those before it in this order: input, models, camera, matching, fitting,
photometry, reduction, mosaic, reports.
"""
