import io
import json

import pandas as pd
import pytest


def table_of(output):
    return pd.read_csv(io.StringIO(output.out))


def record_of(output):
    return json.loads(output.out, parse_constant=pytest.fail)
