"""One module per input format; matching of IDs; pairing of left and right."""
