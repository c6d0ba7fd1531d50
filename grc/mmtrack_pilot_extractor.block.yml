id: mmtrack_pilot_extractor
label: Pilot Extractor
category: '[mmtrack]'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: 'link'
    hide: part

inputs:
-   domain: stream
    label: rx
    dtype: complex
    vlen: ${ link.subcarriers if link else 1 }
    multiplicity: ${ link.rx_chains if link else 8 }  # so that a typo in the link drops no wire

outputs:
-   domain: stream
    label: rx
    dtype: complex
    vlen: ${ link.subcarriers if link else 1 }
    multiplicity: ${ link.rx_chains if link else 8 }  # so that a typo in the link drops no wire

templates:
    imports: from gnuradio import mmtrack
    make: |-
        mmtrack.PilotExtractor(${link})

documentation: |-
    Passes on the training symbols alone, with the pilots divided out, for a tracker or a recording sink.

    Each port is one receive chain. An item is one OFDM symbol, with its subcarriers in FFT order. A burst that is cut short by the next one, or by an rx_time tag after an overflow, is completed with NaN, so that the tracker skips that slot.

file_format: 1
