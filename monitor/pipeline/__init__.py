"""Each stage with its policies, as `run` and `replay` both drive them. Time is an argument."""
