import pytest

from tests.samples import STORED, write_lines
from tests.servers import serving


@pytest.fixture(scope="session")
def server(natural_model, tmp_path_factory):
    """English to French, and a model of the first release the other way round."""
    folder = tmp_path_factory.mktemp("server")
    glossary = write_lines(folder / "terms.tsv", ["en\tfr", "garden\tpotager"])
    flags = [
        "--glossary",
        glossary,
        "--corrections",
        folder / "corrections",
        "--source-lang",
        "fr",
        "--target-lang",
        "en",
    ]
    with serving("--model", natural_model, STORED / "model-1", *flags) as running:
        yield running
