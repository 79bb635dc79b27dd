name: Hardware report
description: Tell us what happened on a real board, whether it worked or not.
title: "Hardware: "
body:
  - type: markdown
    attributes:
      value: |
        Take your devices out, and put a resistor of about 10 kΩ across one cell. Then run this, with your port and cell.
        An ArC TWO also needs `--profile bench.toml`.

        `arcontrol doctor --port COM5 --cell w3b7 --resistor 10k --trace trace.txt`
  - type: dropdown
    id: board
    attributes:
      label: Board
      options: [ArC ONE, ArC TWO]
    validations:
      required: true
  - type: input
    id: system
    attributes:
      label: Operating system, and the output of arcontrol --version
    validations:
      required: true
  - type: textarea
    id: doctor
    attributes:
      label: The command, and all that it printed
      render: text
    validations:
      required: true
  - type: textarea
    id: trace
    attributes:
      label: The trace
      description: Drag trace.txt here, with your bench profile and any mapping. It holds the traffic to and from the board.
    validations:
      required: true
  - type: textarea
    id: more
    attributes:
      label: What else you saw
      description: The daughterboard, oscilloscope pictures, or readings beside those of the vendor's program.
