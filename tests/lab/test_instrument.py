import socket

import numpy as np
import pytest

from magwatch.lab.instrument import encode, serve
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Samples

BLOCKS = [
    Samples({"time": np.array([1.0, 2.0]), "f": np.array([50_000.25, np.nan])}),
    Samples({"time": np.array([3.0]), "f": np.array([100_001.0]), "lat": np.array([43.5])}),
]


def test_csv_leaves_missing_values_empty_and_refuses_to_drop_a_late_column():
    texts = encode(BLOCKS, "csv")
    assert (next(texts), next(texts)) == ("time,f\n", "1.0,50000.25\n2.0,\n")
    with pytest.raises(InputError, match="lat came after"):
        next(texts)


def test_json_omits_missing_values_and_carries_a_late_column():
    lines = "".join(encode(BLOCKS, "json")).splitlines()
    assert lines[1:] == ['{"time": 2.0}', '{"time": 3.0, "f": 100001.0, "lat": 43.5}']


def test_g882_lines_keep_their_width_above_100000_nt():
    first, _, last = "".join(encode(BLOCKS, "g882")).splitlines()
    assert (first, last) == ("$ 50000.250,1200", "$100001.000,1200")


def test_serving_on_a_taken_port_names_it():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f":{port}: Address already in use"):
            serve(iter(()), port, has_header=False, on_listening=print)
