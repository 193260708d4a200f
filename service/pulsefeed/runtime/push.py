"""Sends pulses to the robot's endpoint, again and again under one key, until it accepts them."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import httpx
import structlog
from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine

from pulsefeed.experiment.alarms import Alarm
from pulsefeed.runtime import metrics
from pulsefeed.runtime.logs import surviving
from pulsefeed.store.alarms import clear_alarms, raise_alarms
from pulsefeed.store.engine import exclusive, transaction
from pulsefeed.store.experiments import StoredExperiment, load_experiment
from pulsefeed.store.pulses import change_pulses, find_pulses
from pulsefeed.store.tables import AnyRow, pulses

LONGEST_ATTEMPT_S = 10.0
FIRST_WAIT_S, LONGEST_WAIT_S = 0.25, 5.0
_LOOK_EVERY_S = 1.0  # for pushes that another instance, or an earlier life, left open

logger = structlog.get_logger()


class Pusher:
    def __init__(self, engine: AsyncEngine, robot_url: str) -> None:
        self._engine = engine
        self._robot_url = robot_url
        self._woken = asyncio.Event()
        self._under_way: set[str] = set()

    def wake(self) -> None:
        self._woken.set()

    async def run(self) -> None:
        # A proxy from the environment has no business between the service and its robot.
        transport = httpx.AsyncHTTPTransport()
        async with httpx.AsyncClient(transport=transport) as client, asyncio.TaskGroup() as group:
            while True:
                self._woken.clear()
                with surviving("looking for pulses to push"):
                    for name, key in await self._open_pushes():
                        if key not in self._under_way:
                            self._under_way.add(key)
                            group.create_task(self._push(client, name, key))
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._woken.wait(), _LOOK_EVERY_S)

    async def _open_pushes(self) -> Sequence[AnyRow]:
        query = select(pulses.c.experiment, pulses.c.push_key).where(pulses.c.push_state == "open")
        async with transaction(self._engine) as connection:
            return (await connection.execute(query.distinct())).all()

    async def _push(self, client: httpx.AsyncClient, name: str, key: str) -> None:
        silence_s = 2 * (LONGEST_ATTEMPT_S + LONGEST_WAIT_S)
        with structlog.contextvars.bound_contextvars(experiment=name), surviving("pushing pulses"):
            async with exclusive(self._engine, f"push {key}", silence_s=silence_s) as connection:
                if connection is not None:
                    await self._retry_until_settled(client, connection, name, key)
        self._under_way.discard(key)

    async def _retry_until_settled(
        self, client: httpx.AsyncClient, connection: AsyncConnection, name: str, key: str
    ) -> None:
        failure, wait_s = "the service was not running", FIRST_WAIT_S
        while True:
            # Read before every attempt, because a pause must stop the next one.
            stored = await load_experiment(connection, name, lock=True)
            batch = await find_pulses(connection, stored, *_open_under(key))
            await connection.commit()
            if all(pulse.state != "claimed" for pulse in batch):
                return await _settle(connection, name, key, None)
            left_s = (batch[0].expires - stored.now).total_seconds()
            if left_s <= 0:
                return await _settle(connection, name, key, failure)
            expiry = time.monotonic() + left_s
            # A slow endpoint must leave time for another try.
            timeout_s = min(LONGEST_ATTEMPT_S, left_s, 15 * stored.settings.pulse_interval_min)
            if (outcome := await self._send(client, stored, batch, key, timeout_s)) is None:
                metrics.PUSH_ATTEMPTS.labels("accepted").inc()
                return await _settle(connection, name, key, None)
            failure = outcome
            metrics.PUSH_ATTEMPTS.labels("failed").inc()
            logger.warning("push failed", cycle=batch[0].slot, why=failure)
            await asyncio.sleep(min(wait_s, expiry - time.monotonic()))
            wait_s = min(2 * wait_s, LONGEST_WAIT_S, 6 * stored.settings.pulse_interval_min)

    async def _send(
        self,
        client: httpx.AsyncClient,
        stored: StoredExperiment,
        batch: Sequence[AnyRow],
        key: str,
        timeout_s: float,
    ) -> str | None:
        """Why it failed, if it did. The URL may hold a password, so it is never quoted."""
        body = {"experiment": stored.name, "pulses": [_as_sent(pulse) for pulse in batch]}
        try:
            async with (
                asyncio.timeout(timeout_s),
                client.stream(
                    "POST",
                    self._robot_url,
                    json=body,
                    headers={"Idempotency-Key": key},
                    timeout=None,
                ) as response,
            ):
                return None if response.is_success else f"it answered {response.status_code}"
        except TimeoutError:
            return "it did not answer in time"
        except httpx.HTTPError as error:
            return f"the connection failed with {type(error).__name__}"


def _open_under(key: str) -> tuple[Any, ...]:
    return pulses.c.push_key == key, pulses.c.push_state == "open"


def _as_sent(pulse: AnyRow) -> dict[str, object]:
    return {
        "id": pulse.id,
        "reactor": pulse.reactor,
        "due": _rfc_3339(pulse.due),
        "expires": _rfc_3339(pulse.expires),
        "volume_ul": pulse.volume_ul,
        "state": "claimed",
        "source": pulse.source,
        "reason": pulse.reason,
    }


def _rfc_3339(utc: datetime) -> str:
    return utc.isoformat().replace("+00:00", "Z")


async def _settle(connection: AsyncConnection, name: str, key: str, failure: str | None) -> None:
    stored = await load_experiment(connection, name, lock=True)
    if failure is not None:
        unanswered = *_open_under(key), pulses.c.state == "claimed"
        lost = await change_pulses(connection, stored, *unanswered, push_state="failed")
        alarms = {
            pulse.reactor: Alarm(
                "push_failed",
                f"The robot had not accepted the pulse for {pulse.reactor} when it expired: "
                f"{failure}.",
            )
            for pulse in lost
        }
        await raise_alarms(connection, stored, alarms.items())
        for reactor, alarm in alarms.items():
            logger.warning("alarm", reactor=reactor, code=alarm.code, message=alarm.message)
    accepted = await change_pulses(connection, stored, *_open_under(key), push_state="accepted")
    await clear_alarms(connection, stored, "push_failed", [pulse.reactor for pulse in accepted])
    await connection.commit()
