"""Plan the same problems in several ways, and set the results side by side."""
