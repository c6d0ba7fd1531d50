title: gr-mmtrack
version: 0.1.0
brief: Channel tracking and hybrid beam steering for wideband mmWave MIMO-OFDM
tags:
  - mmwave
  - mimo
  - ofdm
  - beamforming
  - channel estimation
author:
  - The gr-mmtrack contributors
copyright_owner:
  - The gr-mmtrack contributors
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  Blocks that acquire and track a moving millimetre-wave channel through hybrid analog and digital
  arrays, and steer the training and data beams. The same trackers run in a flowgraph, in Monte Carlo
  sweeps and from plain Python, on generated channels or on those of QuaDRiGa, Sionna and NIST Q-D.
file_format: 1
