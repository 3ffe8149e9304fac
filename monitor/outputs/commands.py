"""Execution of a user's command for a message.

This module has few imports, because the guard process (`guard.py`) also loads it.
"""

import asyncio
import json
import os
import signal
from collections.abc import Sequence
from contextlib import suppress

from monitor.errors import DeliveryError, cause


async def execute(arguments: Sequence[str], timeout_s: float, payload: str) -> None:
    """Run a command for the message whose JSON is `payload`. Raises DeliveryError if it fails.

    The environment variable ONSETD_MESSAGE holds the JSON, and an ONSETD_MESSAGE_* variable holds
    each field that is not a list.
    """
    # onsetd's own settings are removed from the environment, since they may contain secrets.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("ONSETD_")}
    environment["ONSETD_MESSAGE"] = payload
    for name, value in json.loads(payload).items():
        if not isinstance(value, list):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            environment[f"ONSETD_MESSAGE_{name.upper()}"] = "" if value is None else text
    nothing = asyncio.subprocess.DEVNULL
    try:
        process = await asyncio.create_subprocess_exec(
            *arguments, env=environment, stdin=nothing, stdout=2, start_new_session=True
        )
    except (OSError, ValueError) as error:
        raise DeliveryError(f"cannot run {arguments[0]}: {cause(error)}") from None
    try:
        async with asyncio.timeout(timeout_s):
            status = await process.wait()
    except TimeoutError:
        raise DeliveryError(f"{arguments[0]} was killed after {timeout_s:g} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
    if status:
        raise DeliveryError(f"{arguments[0]} exited with status {status}")
