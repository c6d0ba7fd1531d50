id: mmtrack_recording_source
label: Recording Source
category: '[mmtrack]/Recordings'
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: 'link'
    hide: part
-   id: path
    label: Recording
    dtype: file_open
    default: 'track.sigmf-meta'

outputs:
-   domain: stream
    label: rx
    dtype: complex
    vlen: ${ link.subcarriers if link else 1 }
    multiplicity: ${ link.rx_chains if link else 8 }  # so that a typo in the link drops no wire

asserts:
- ${ len(path) > 0 }

templates:
    imports: from gnuradio import mmtrack
    make: |-
        mmtrack.RecordingSource(${link}, ${path})

documentation: |-
    Plays a recording into a tracker, with its beams and times, and then ends the flowgraph.

    The link must have the recording's antennas, chains and subcarriers. Any other difference is reported and allowed.

file_format: 1
