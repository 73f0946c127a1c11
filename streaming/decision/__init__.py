"""Evidence in; status, figures and warnings out.

`status.py` chooses the status and the warnings, from the evidence that `belief.py` lets through. `thresholds.py` has
every number that they go by, and `messages.py` the words. The other modules do the arithmetic on the figures.
"""
