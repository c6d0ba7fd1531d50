"""The measurements behind `mmtrack bench`."""
