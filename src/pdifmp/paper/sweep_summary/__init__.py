"""The range of x in every panel of the glioma sweeps."""
