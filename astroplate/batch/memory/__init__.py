"""Keep the plates that are reduced at the same time within the memory of the machine.

`needs.py` estimates what a plate takes, `available.py` finds what there is, and `budget.py` decides
which plates may run together.
"""
