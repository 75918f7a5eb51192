"""One module for each genotype format. `source` has their interface, and `formats` picks among them."""
