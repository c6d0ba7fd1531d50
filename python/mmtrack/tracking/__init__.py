"""Trackers: each turns a slot's training samples into an `Estimate`."""
