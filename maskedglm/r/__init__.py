"""
The bridge to R, through rpy2: install the extra maskedglm[r].

`to_r` hands a fit or a release to R, and `attach` lets R code in this process call maskedglm. The
other modules are the service that the R package also talks to through reticulate; they need no
rpy2.
"""

from maskedglm.r.session import attach, to_r

__all__ = ["attach", "to_r"]
