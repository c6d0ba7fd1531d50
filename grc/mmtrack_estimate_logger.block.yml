id: mmtrack_estimate_logger
label: Estimate Logger
category: '[mmtrack]/Recordings'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: 'link'
    hide: part
-   id: path
    label: File
    dtype: file_save
    default: 'estimates.csv'

inputs:
-   domain: message
    id: estimate

asserts:
- ${ path.lower().endswith(('.csv', '.mat', '.npz')) }

templates:
    imports: from gnuradio import mmtrack
    make: |-
        mmtrack.EstimateLogger(${link}, ${path})

documentation: |-
    Logs each estimate, in SI units and radians, to a file that NumPy and MATLAB read.

    .csv: one row for each path of each slot, written at once.
    .mat or .npz: the same, and the factors from which the channel can be rebuilt; written when the flowgraph stops.

file_format: 1
