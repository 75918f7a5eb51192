"""A whole analysis: the steps of `api` in turn, with the choices between them."""
