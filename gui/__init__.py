"""The operator's window. It only watches: a worker owns the port, and a timer draws."""

import arcontrol

arcontrol.check_our_packages()
