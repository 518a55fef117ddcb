import sys  # FORWARD

from maskedglm.mechanisms.matrix import matrix_mechanism  # FORWARD

sys.modules[__name__] = matrix_mechanism  # FORWARD
