"""Methods with a center for sums of smooth functions, each with a default step of its own."""
