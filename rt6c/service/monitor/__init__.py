"""Metrics, a health check and the live page, on one HTTP port."""

from rt6c.service.monitor.sink import MonitorSink

__all__ = ["MonitorSink"]
