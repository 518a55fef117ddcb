from maskedglm.custodian.publishing import check_data  # noqa: F401  # FORWARD
