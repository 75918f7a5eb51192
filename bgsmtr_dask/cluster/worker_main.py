"""What a local worker's process runs first, in place of the user's script."""

import gc

# Looking for garbage would take an eighth of the time of the imports that follow. The worker sets this back.
if __name__ == "__mp_main__":
    gc.set_threshold(1_000_000)
