"""Real-time rotation correction for six-component seismic stations."""
