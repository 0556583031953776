"""FRR and BIRD, as they run on a Linux router inside the sandbox."""
