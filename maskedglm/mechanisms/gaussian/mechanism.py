from maskedglm.mechanisms.gaussian.gaussian_mechanism import GaussianMechanism  # noqa  # FORWARD
