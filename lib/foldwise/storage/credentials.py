"""Finding an object store's address and keys, in a form that the driver can hand to its tasks."""

import datetime
import functools
import os
from typing import Any, NamedTuple

from foldwise.errors import InputError

RENEWAL = datetime.timedelta(minutes=5)  # how long a role's keys are used before they are asked for again


class Access(NamedTuple):
    """How to reach S3. Other stores take their own usual variables, in each process."""

    settings: tuple[tuple[str, str], ...] = ()  # by obstore's names
    has_role: bool = False  # whether the keys expire, so that each process must get its own

    def __repr__(self) -> str:
        return "Access(...)"  # it holds secrets, and tracebacks are written to files


def _from_environment() -> dict[str, str]:
    variables = {
        "endpoint": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"),
        "region": ("AWS_REGION", "AWS_DEFAULT_REGION"),
        "access_key_id": ("AWS_ACCESS_KEY_ID",),
        "secret_access_key": ("AWS_SECRET_ACCESS_KEY",),
        "session_token": ("AWS_SESSION_TOKEN",),
    }
    found = {key: next(filter(None, map(os.environ.get, names)), None) for key, names in variables.items()}
    return {key: value for key, value in found.items() if value}


def _from_sdk() -> tuple[dict[str, str], bool]:
    """Ask AWS's own library, which knows profiles, single sign-on and the roles of machines and pods."""
    import botocore.credentials
    import botocore.exceptions
    import botocore.session

    try:
        session = botocore.session.get_session()
        profile = session.get_scoped_config()
        credentials = session.get_credentials()
    except botocore.exceptions.BotoCoreError as error:
        raise InputError(f"cannot find the keys for S3: {error}.\nCheck AWS_PROFILE and ~/.aws/config.") from None
    settings = {"endpoint": profile.get("endpoint_url"), "region": profile.get("region")}
    has_role = isinstance(credentials, botocore.credentials.RefreshableCredentials)
    if credentials is None:
        settings["skip_signature"] = "true"  # enough for a public bucket
    elif not has_role:
        settings["access_key_id"] = credentials.access_key
        settings["secret_access_key"] = credentials.secret_key
        settings["session_token"] = credentials.token
    return {key: value for key, value in settings.items() if value}, has_role


@functools.lru_cache(maxsize=4)
def _access(_variables: tuple[tuple[str, str], ...]) -> Access:
    settings = _from_environment()
    has_role = False
    if not {"access_key_id", "secret_access_key"} <= settings.keys():
        found, has_role = _from_sdk()
        settings = found | {key: value for key, value in settings.items() if key in ("endpoint", "region")}
    return Access(tuple(settings.items()), has_role)


def s3_access() -> Access:
    """Return what this process's AWS_* variables lead to."""
    return _access(tuple((name, value) for name, value in os.environ.items() if name.startswith("AWS_")))


@functools.cache
def _role() -> Any:
    import botocore.session

    credentials = botocore.session.get_session().get_credentials()
    if credentials is None:
        raise InputError("the driver reaches S3 by a role, but this machine has none. Give the executors that role.")
    return credentials


def keys_of_role() -> dict[str, Any]:
    """The credential provider that obstore calls."""
    keys = _role().get_frozen_credentials()
    return {
        "access_key_id": keys.access_key,
        "secret_access_key": keys.secret_key,
        "token": keys.token,
        "expires_at": datetime.datetime.now(datetime.UTC) + 2 * RENEWAL,  # obstore renews them five minutes early
    }
