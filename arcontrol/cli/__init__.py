"""The command line."""

import arcontrol

arcontrol.check_our_packages()
