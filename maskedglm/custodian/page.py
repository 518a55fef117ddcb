from maskedglm.custodian.pages import STATEMENT_FILE  # noqa: F401  # FORWARD
