id: mmtrack_pilot_framer
label: OFDM Pilot Framer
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
    label: tx
    dtype: complex
    multiplicity: ${ link.tx_chains if link else 8 }  # so that a typo in the link drops no wire

outputs:
-   domain: stream
    label: tx
    dtype: complex
    vlen: ${ link.subcarriers if link else 1 }
    multiplicity: ${ link.tx_chains if link else 8 }  # so that a typo in the link drops no wire

templates:
    imports: from gnuradio import mmtrack
    make: |-
        mmtrack.PilotFramer(${link})

documentation: |-
    Makes an OFDM symbol of each weight from the training source: the weight times a Zadoff-Chu pilot on every subcarrier in use.

    Each output is one transmit chain. An item is one symbol, with its subcarriers in FFT order. Null subcarriers and data symbols are zero. The analog beams are not applied to the samples; they stay on the tags.

file_format: 1
