"""Waveforms, synchronization, calibration and recordings, free of GNU Radio."""
