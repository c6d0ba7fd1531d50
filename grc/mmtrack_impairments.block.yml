id: mmtrack_impairments
label: Impairments
category: '[mmtrack]/Simulation'
flags: [python, show_id, not_dsp, disable_bypass]

parameters:
-   id: carrier_offset
    label: Carrier offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if carrier_offset else 'part' }
-   id: phase_noise
    label: Phase noise (rad/symbol)
    dtype: real
    default: '0'
    hide: ${ 'none' if phase_noise else 'part' }
-   id: timing_drift
    label: Timing drift (s/s)
    dtype: real
    default: '0'
    hide: ${ 'none' if timing_drift else 'part' }
-   id: timing_jitter
    label: Timing jitter (samples)
    dtype: real
    default: '0'
    hide: ${ 'none' if timing_jitter else 'part' }
-   id: element_phase_error
    label: Element phase error (rad)
    dtype: real
    default: '0'
    hide: ${ 'none' if element_phase_error else 'part' }
-   id: element_gain_error_db
    label: Element gain error (dB)
    dtype: real
    default: '0'
    hide: ${ 'none' if element_gain_error_db else 'part' }
-   id: beam_squint
    label: Beam squint
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if beam_squint else 'part' }
-   id: blockages
    label: Blockages
    dtype: raw
    default: '[]'
    hide: ${ 'none' if blockages else 'part' }

value: >-
    ${ mmtrack.Impairments(carrier_offset=carrier_offset, phase_noise=phase_noise,
    timing_drift=timing_drift, timing_jitter=timing_jitter, element_phase_error=element_phase_error,
    element_gain_error_db=element_gain_error_db, beam_squint=beam_squint, blockages=blockages) }

asserts:
- ${ min(phase_noise, timing_jitter, element_phase_error, element_gain_error_db) >= 0 }

templates:
    imports: from gnuradio import mmtrack
    var_make: |-
        self.${id} = ${id} = mmtrack.Impairments(
            carrier_offset=${carrier_offset},
            phase_noise=${phase_noise},
            timing_drift=${timing_drift},
            timing_jitter=${timing_jitter},
            element_phase_error=${element_phase_error},
            element_gain_error_db=${element_gain_error_db},
            beam_squint=${beam_squint},
            blockages=${blockages},
        )

documentation: |-
    Departures from an ideal link, as a variable for a simulated channel. No tracker is told of them.

    Phase noise: the RMS step of a random walk, for each OFDM symbol.
    Timing drift: the relative error of the sample clocks. Timing jitter: the RMS error of each slot's timing.
    Element errors: the RMS of a fixed error that is drawn for each element.
    Beam squint: each element hears a ray at its own delay.
    Blockages: for example [mmtrack.Blockage(start=0.2, duration=0.1, loss_db=25)], in seconds.

file_format: 1
