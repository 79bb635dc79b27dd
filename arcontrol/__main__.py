import sys

from arcontrol.cli.main import main

sys.exit(main())
