"""The operator's window. It only watches: the engine runs each measurement, and a timer draws.

`state` holds what a window is doing, `panels` start things, and `views` show them. Of our own
packages it imports only `arcontrol` and `arcontrol.frontend`.
"""

import arcontrol

arcontrol.check_our_packages()
