"""Scoring trackers: metrics, closed-loop runs, sweeps and figures."""
