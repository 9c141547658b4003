"""A helper process, which compiles the steps that it is given as MODULE:NAME into the cache on disk."""

import gc
import sys

from ibmcarp.engine.core.cache import CachedFiles
from ibmcarp.engine.core.calls import compiled

if __name__ == "__main__":
    gc.disable()
    for argument in sys.argv[1:]:
        module, name = argument.split(":")
        function = getattr(sys.modules[module], name)
        if not CachedFiles(function).exist:  # The run itself may be writing them, and judges them.
            compiled(function)
