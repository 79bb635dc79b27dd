"""From two emulated wafers to a paper's figures, which it leaves in the folder `figures`."""

from pathlib import Path

import arcontrol

PLAN = Path(__file__).with_name("paper_figures.toml")
CHIP = "sim://tiox-pristine?device.endurance.median=20&device.failure_voltage=9"
CHIP += "&device.defects.open=0&device.defects.stuck=0"
WAFERS = {
    "Emulated A": f"{CHIP}&seed=1",
    "Emulated B": f"{CHIP}&seed=2&device.forming.voltage.median=7&device.r_high.median=150e3",
}

found = {}
for name, port in WAFERS.items():
    file = arcontrol.run(PLAN, port, f"{name}.h5", overwrite=True)
    found[name] = arcontrol.variability(file)

sections = arcontrol.overlay(found)
arcontrol.save_for_paper(sections, "figures")
print(*sections, sep="\n")
