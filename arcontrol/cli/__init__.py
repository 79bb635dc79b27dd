"""The command line."""

import arcontrol

arcontrol._check_our_packages()
