"""Every kind of storage does the same six things."""

import pytest

from foldwise import InputError
from foldwise.cluster.run import Run
from foldwise.errors import Unavailable
from foldwise.settings import RunSettings
from foldwise.storage import credentials, leases, objects
from foldwise.storage.base import CHUNK_BYTES, Missing
from foldwise.storage.kinds import open_path
from tests.buckets import KEY, SECRET, refusal


@pytest.fixture(params=["disk", "hadoop", "s3"])
def home(request, tmp_path):
    if request.param == "hadoop":
        with Run(RunSettings(), request.getfixturevalue("spark")) as run:
            return run.open(request.getfixturevalue("view"))
    return open_path(str(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket").uri + "/home")


@pytest.mark.parametrize("name", ["plain", "a b+c%41,é#?"])
def test_writing_reading_listing_and_removing(home, name):
    file = home / "folder" / name
    assert not file.exists() and not file.parent.listing()
    with pytest.raises(Missing):
        file.read_bytes()
    file.write([b"0123", b"456"])
    (home / "folder2/empty").write([])
    assert [file.read(), file.read(2, 3), file.read(5, 10), file.read(4)] == [b"0123456", b"234", b"56", b"456"]
    assert {path: entry.size for path, entry in home.walk()} == {f"folder/{name}": 7, "folder2/empty": 0}
    assert file.parent.is_dir() and file.is_file() and (home / "folder2/empty").is_file()
    assert [match.name for match in (home / "f*r/*").matches()] == [name]
    file.parent.remove()
    file.parent.remove()
    assert list(home.listing()) == ["folder2"]


def test_a_write_on_condition(home):
    file = home / "pointer"
    assert not file.write_if(b"0", "stale")
    assert file.write_if(b"1", None) and not file.write_if(b"2", None)
    first = file.tag()
    assert file.write_if(b"33", first) and not file.write_if(b"4", first)
    assert file.read_bytes() == b"33" and list(home.listing()) == ["pointer"]


def test_a_large_file_is_uploaded_in_parts(bucket):
    content = bytes(range(251)) * (CHUNK_BYTES // 200)
    open_path(f"{bucket.uri}/large").write([content[:5], content[5:]])
    assert bucket.read("large") == content


def test_objects_are_joined_into_one_that_takes_several_parts(bucket):
    contents = [bytes([number]) * (CHUNK_BYTES // 2 + 1) for number in range(4)]
    parts = [open_path(bucket.write(f"part-{number}", content)) for number, content in enumerate(contents)]
    open_path(f"{bucket.uri}/whole").write(chunk for part in parts for chunk in part.chunks())
    assert bucket.read("whole") == b"".join(contents)


def test_the_empty_objects_that_stand_for_folders_are_no_files(bucket):
    for key in ("data/", "data/inner/", "data/inner/text"):
        bucket.write(key, b"" if key.endswith("/") else b"1")
    assert [name for name, _ in open_path(f"{bucket.uri}/data").walk()] == ["inner/text"]


def test_wrong_settings_are_bad_input_and_a_failing_server_is_not(bucket, moto, monkeypatch):
    with pytest.raises(InputError, match="bucket does not exist"):
        open_path("s3://absent/file").exists()
    moto.meddle = lambda *_: refusal(403)
    with pytest.raises(InputError, match=r"cannot read s3://.*/file: .*\nCheck the URI, the credentials"):
        open_path(f"{bucket.uri}/file").read_bytes()
    monkeypatch.setattr(objects, "RETRIES", 0)
    moto.meddle = lambda *_: refusal(503)
    with pytest.raises(Unavailable, match="run the command again"):
        open_path("s3://another/file").read_bytes()


def test_keys_come_from_a_profile_too(bucket, moto, monkeypatch, tmp_path):
    (tmp_path / "config").write_text(
        f"[profile team]\nendpoint_url={moto.url}\naws_access_key_id={KEY}-2\naws_secret_access_key={SECRET}\n"
    )
    for name in ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "team")
    assert dict(credentials.s3_access().settings)["endpoint"] == moto.url
    signatures = []
    moto.meddle = lambda request, carry_out: signatures.append(request["HTTP_AUTHORIZATION"]) or carry_out()
    open_path(f"{bucket.uri}/file").write_bytes(b"1")
    assert f"Credential={KEY}-2/" in signatures[0] and SECRET not in repr(credentials.s3_access())


def test_a_server_that_ignores_conditions_is_refused(bucket, moto):
    moto.meddle = lambda request, carry_out: (request.pop("HTTP_IF_NONE_MATCH", None), carry_out())[1]
    with pytest.raises(InputError, match="ignores conditional writes"), leases.leased(open_path(bucket.uri), "it"):
        pass
    assert not bucket.names()
