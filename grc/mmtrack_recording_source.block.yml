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
    vlen: ${ link.subcarriers }
    multiplicity: ${ link.rx_chains }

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
