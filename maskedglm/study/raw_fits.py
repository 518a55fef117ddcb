from maskedglm.study.comparison import raw_columns  # noqa: F401  # FORWARD
