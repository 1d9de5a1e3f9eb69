"""Finds the errors that the equations pile up, removes them, and says what may be left: docs/estimator.md."""
