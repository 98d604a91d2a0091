"""The choice of each plate's terms, with the shared stars in view.

`selection` chooses the models and the magnitude and colour equations, by the tests in `term_tests`.
`common_terms` and `sky_patterns` add what only the catalogue can show, and `term_sizes` bounds the
chosen terms. `faults` adds steps and residual fields.
"""
