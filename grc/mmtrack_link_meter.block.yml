id: mmtrack_link_meter
label: Link Meter
category: '[mmtrack]/Simulation'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: 'link'
    hide: part
-   id: json_file
    label: JSON file
    dtype: file_save
    default: ''
    hide: ${ 'none' if json_file else 'part' }
-   id: plot_file
    label: Plot file
    dtype: file_save
    default: ''
    hide: ${ 'none' if plot_file else 'part' }
-   id: quiet
    label: Print a summary
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['No', 'Yes']
    hide: part

inputs:
-   domain: message
    id: truth
-   domain: message
    id: estimate

outputs:
-   domain: message
    id: report
    optional: true

templates:
    imports: from gnuradio import mmtrack
    make: |-
        mmtrack.LinkMeter(
            ${link},
            json_file=${json_file},
            plot_file=${plot_file},
            quiet=${quiet},
        )

documentation: |-
    Scores each slot of a simulated link: the rate through the data beams that reached the channel, against that of perfect CSI. When the flowgraph stops, it prints a summary and writes the files that are named.

    JSON file: the summary. Plot file: rates and angles over time, as .png, .pdf or .svg.

    truth: from a simulated channel. The source must send at least one data symbol.
    estimate: from the tracker.
    report: a dict for each slot, with rates in bit/s/Hz, angles in radians and beam patterns in dB.

file_format: 1
