id: mmtrack_link_traces
label: Link Traces
category: '[mmtrack]/Simulation'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: 'link'
    hide: part
-   id: history
    label: History (slots)
    dtype: int
    default: '200'

inputs:
-   domain: message
    id: report

outputs:
-   domain: stream
    label: genie
    dtype: float
    vlen: ${ history }
-   domain: stream
    label: hybrid
    dtype: float
    vlen: ${ history }
-   domain: stream
    label: true aod
    dtype: float
    vlen: ${ history }
-   domain: stream
    label: aod
    dtype: float
    vlen: ${ history }
-   domain: stream
    label: true aoa
    dtype: float
    vlen: ${ history }
-   domain: stream
    label: aoa
    dtype: float
    vlen: ${ history }
-   domain: stream
    label: tx beam
    dtype: float
    vlen: 721
-   domain: stream
    label: rx beam
    dtype: float
    vlen: 721

asserts:
- ${ 2 <= history <= 4096 }

templates:
    imports: from gnuradio import mmtrack
    make: |-
        mmtrack.LinkTraces(${link}, ${history})

documentation: |-
    Turns the link meter's reports into vectors for QT GUI Vector Sinks. Send any output that is not wanted to a Null Sink.

    genie, hybrid: the last slots' rates with perfect CSI and with the tracked beams, in bit/s/Hz.
    true aod, aod, true aoa, aoa: the azimuths of the strongest true ray and of the tracked path nearest to it, in degrees.
    tx beam, rx beam: the data beams' gain over one element in dB, at 721 azimuths from 0 to 180 degrees.

file_format: 1
