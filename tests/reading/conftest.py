import pytest

from estiblocks.reading import ReadOptions, read_samples


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file; the keywords are the flags."""

    def call(content, *columns, wanted=1, **options):
        path = tmp_path / "record"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_samples(path, columns, ReadOptions(**options), wanted=wanted)

    return call
