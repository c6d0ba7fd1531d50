"""The blocks between the tracking loop and a radio; see docs/testbed-blocks.md."""
