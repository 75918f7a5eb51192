import os
import sys

if __name__ == "__main__":
    # `python -m` puts the working folder on the import path, where the user's files would pass for packages.
    if not sys.flags.safe_path and sys.path[0] != os.path.dirname(os.path.dirname(__file__)):
        del sys.path[0]
    from bgsmtr_dask.cli.main import main

    main()
