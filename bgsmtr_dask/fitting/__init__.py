"""What every model provides, and the one way in which any of them is fitted."""
