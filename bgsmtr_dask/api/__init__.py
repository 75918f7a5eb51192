"""The public functions, one for each command. They join the layers and hold no mathematics."""
