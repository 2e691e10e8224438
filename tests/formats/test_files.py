import gzip

import numpy as np

from shotcert.formats.files import read_bytes, write_file


def test_a_large_gzip_file_is_whole_and_repeatable(tmp_path):
    content = np.random.default_rng(0).integers(48, 58, 5_000_001, np.uint8).tobytes()
    for name in ("a.gz", "b.gz"):
        write_file(tmp_path / name, content)
    written = (tmp_path / "a.gz").read_bytes()
    assert written == (tmp_path / "b.gz").read_bytes() and len(written) < 0.6 * len(content)
    assert gzip.decompress(written) == read_bytes(tmp_path / "a.gz") == content
