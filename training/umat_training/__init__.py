"""Training of umat-surrogate models; needs torch."""
