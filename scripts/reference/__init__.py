"""Write the parts of the manual that come from the code: commands, settings and Python names.

Run `python -m scripts.reference` after changing an option, a setting or a public docstring. Only
the text between the two markers of a page is replaced, so the rest can be edited by hand.
"""
