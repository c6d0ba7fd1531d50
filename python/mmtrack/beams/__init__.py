"""Beam design: training beams and data beams, from an `Estimate` alone."""
