"""Evidence in; status, figures and warnings out.

`status.py` chooses the status and words every warning. `thresholds.py` has every number that it goes by. The other
modules do the arithmetic on the figures.
"""
