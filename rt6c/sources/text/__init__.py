"""Columns of text: the logs of inertial units, and the files of strong-motion networks."""
