"""Find the inputs and name the outputs, before any work is done."""
