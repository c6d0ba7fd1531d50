id: mmtrack_precoder_feedback
label: Precoder Feedback
category: '[mmtrack]'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: 'link'
    hide: part
-   id: training_symbols
    label: Training symbols
    dtype: raw
    default: 'None'
-   id: training
    label: Training design
    dtype: string
    default: ''
    hide: ${ 'none' if training else 'part' }
-   id: waterfill
    label: Power per stream
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Water-filling', 'Equal']
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   domain: message
    id: estimate

outputs:
-   domain: message
    id: beams

asserts:
- ${ training_symbols is None or 1 <= training_symbols < link.slot_symbols - link.processing_symbols }
- ${ not training or training in mmtrack.TRAINING_DESIGNS }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import mmtrack
    make: |-
        mmtrack.PrecoderFeedback(
            ${link},
            training=${training} or None,
            training_symbols=${training_symbols},
            waterfill=${waterfill},
            seed=${seed},
        )
    callbacks:
    - set_training_symbols(${training_symbols})

documentation: |-
    Designs hybrid data beams and the next training beams from each estimate, for the slots that will use them.

    Training symbols: the most that a tracked slot may have; None for the link's number. It can change live.
    Training design: empty for the tracker's own, or a name such as chordal, lemma1 or random.
    Power per stream: a fixed QAM order wants equal power.

    estimate: from a tracker.
    beams: to the training source, directly or through ZeroMQ message blocks.

file_format: 1
