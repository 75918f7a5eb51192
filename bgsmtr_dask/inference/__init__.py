"""The algorithms of the models as tasks on a workspace, with their checkpoints."""
