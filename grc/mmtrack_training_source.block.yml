id: mmtrack_training_source
label: Training Source
category: '[mmtrack]'
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: 'link'
    hide: part
-   id: slots
    label: Slots
    dtype: int
    default: '0'
-   id: slot_period
    label: Slot period (s)
    dtype: raw
    default: 'None'
-   id: free_running
    label: Feedback
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Free-running', 'Wait for it']
-   id: delay
    label: Delay (slots)
    dtype: int
    default: '0'
-   id: data_symbols
    label: Data symbols
    dtype: raw
    default: '1'
-   id: pace
    label: Pace (s/slot)
    dtype: real
    default: '0'
    hide: ${ 'none' if pace else 'part' }
-   id: timeout
    label: Timeout (s)
    dtype: real
    default: '60'
    hide: ${ 'all' if free_running else 'part' }
-   id: tracker
    label: Tracker
    dtype: string
    default: 'rays'
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   domain: message
    id: beams

outputs:
-   domain: stream
    label: tx
    dtype: complex
    multiplicity: ${ link.tx_chains if link else 8 }  # so that a typo in the link drops no wire
-   domain: message
    id: bursts
    optional: true

asserts:
- ${ slots >= 0 and pace >= 0 and timeout > 0 and seed >= 0 }
- ${ 0 <= delay <= 1000 }
- ${ delay >= 1 or not free_running }
- ${ slot_period is None or slot_period >= 0.9999 * link.slot_duration }
- ${ data_symbols is None or data_symbols >= 0 }
- ${ tracker in mmtrack.TRACKERS }

templates:
    imports: from gnuradio import mmtrack
    make: |-
        mmtrack.TrainingSource(
            ${link},
            slots=${slots},
            slot_period=${slot_period},
            delay=${delay},
            data_symbols=${data_symbols},
            free_running=${free_running},
            pace=${pace},
            timeout=${timeout},
            tracker=${tracker},
            seed=${seed},
        )
    callbacks:
    - set_pace(${pace})

documentation: |-
    Keeps the slot schedule. For each training symbol it puts out the weight of each transmit chain, and it tags each burst with its slot and its analog beams.

    Slots: how many to send; 0 for no end.
    Slot period: from the start of one slot to the next, in the channel's time; None for no gap.
    Feedback: wait for each slot's beams, which gives the same result on every run, or run free as a radio does and use the newest beams that have come.
    Delay: a slot's data beams are designed from the slot this many before it. 0 is lock-step. Free-running needs at least 1.
    Data symbols: empty symbols after the training, for a data mapper to fill; None for the rest of the slot. The link meter needs at least 1.
    Pace: seconds on the host's clock for each slot, which can change live. 0 is as fast as possible, or real time when free-running.
    Timeout: the flowgraph stops with an error after waiting this long for feedback.
    Tracker, Seed: choose the acquisition beams that are sent before any feedback has come.

    beams: from the precoder feedback.
    bursts: announces each burst with its beams, for beam control and for a receiver in another process.

file_format: 1
