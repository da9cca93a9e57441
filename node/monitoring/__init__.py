"""Logs, progress, traces and reports."""
