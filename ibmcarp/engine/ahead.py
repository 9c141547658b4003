"""A helper process, which compiles the steps that it is given as MODULE:NAME into the cache on disk."""

import gc
import sys

from ibmcarp.engine.core.calls import compiled

if __name__ == "__main__":
    gc.disable()
    for argument in sys.argv[1:]:
        module, name = argument.split(":")
        compiled(getattr(sys.modules[module], name))
