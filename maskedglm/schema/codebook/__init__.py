"""The codebook: a sheet that declares, in public, all that a release takes as known."""
