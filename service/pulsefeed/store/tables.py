"""The tables, for building queries. `migrations/` creates them, with their indexes and triggers.

A `*seen_slot` column names the first cycle that saw the row, or that change to it. That is how a
cycle finds what is new whatever the order of commits, and how a stored cycle is run again.
"""

from typing import Any, TypeAlias

from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Row,
    Table,
    Text,
    Uuid,
)

AnyRow: TypeAlias = "Row[*tuple[Any, ...]]"

metadata = MetaData()

Time = DateTime(timezone=True)
Json = JSON(none_as_null=True)

experiments = Table(
    "experiments",
    metadata,
    Column("name", Text, primary_key=True),
    Column("uid", Uuid),  # seeds the ids of its pulses
    Column("settings", Json),
    Column("created_at", Time),
    Column("clock_at", Time),  # the external clock; null under the wall clock
    Column("ends_at", Time),  # brought forward when an operator ends the run
    Column("last_slot", Integer),  # of the latest stored cycle, or 0
    Column("closed", Boolean),  # no further cycle will run
)

# The settings that an operator can change, as they stand.
reactors = Table(
    "reactors",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("reactor", Text, primary_key=True),
    Column("paused", Boolean),
    Column("dot_min_percent", Double),
    Column("induction_min", Double),
    Column("declared_batch_end_min", Double),
)


def _intake_table(name: str, *columns: Column[Any]) -> Table:
    """Takes any row, so that a bad one holds up no other: `judging` says which are usable."""
    return Table(
        name,
        metadata,
        Column("id", BigInteger, primary_key=True),
        Column("experiment", Text),
        Column("reactor", Text),
        Column("time", Time),
        *columns,
        Column("origin", Text),  # sql, http or lab
        Column("received_at", Time),
        Column("seen_slot", Integer),
        Column("voided_at", Time),
        Column("void_seen_slot", Integer),
    )


measurements = _intake_table(
    "measurements", Column("channel", Text), Column("value", Double), Column("valid", Boolean)
)

events = _intake_table(
    "events", Column("kind", Text), Column("volume_ul", Double), Column("rpm", Double)
)

# Rows of a lab's own tables that its map could not turn into a measurement or an event.
unreadable_rows = Table(
    "unreadable_rows",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("content", Text, primary_key=True),
    Column("problem", Text),
)

# Measurements that a cycle left out or down-weighted.
flags = Table(
    "flags",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("reactor", Text, primary_key=True),
    Column("channel", Text, primary_key=True),
    Column("time", Time, primary_key=True),
    Column("value", Double, primary_key=True),
    Column("reason", Text),
    Column("slot", Integer),
)

pulses = Table(
    "pulses",
    metadata,
    Column("id", Text, primary_key=True),
    Column("experiment", Text),
    Column("slot", Integer),
    Column("reactor", Text),
    Column("due", Time),
    Column("expires", Time),
    Column("volume_ul", Double),
    Column("state", Text),  # may lag behind the clock: read it through `pulses.state_at`
    Column("source", Text),
    Column("reason", Text),
    Column("acknowledged_time", Time),
    Column("acknowledged_ul", Double),
    Column("claim_seen_slot", Integer),
    Column("ack_seen_slot", Integer),
    Column("push_key", Text),
    Column("push_state", Text),  # open, accepted, stopped or failed
)

# The answers to claims that carried an Idempotency-Key.
claims = Table(
    "claims",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("ids_digest", Text),
    Column("won", ARRAY(Text)),
)

# Operators' pulses for slots whose cycle is still to run.
overrides = Table(
    "overrides",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("slot", Integer, primary_key=True),
    Column("reactor", Text, primary_key=True),
    Column("volume_ul", Double),
    Column("reason", Text),
)

cycles = Table(
    "cycles",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("slot", Integer, primary_key=True),
    Column("time", Time),
    Column("format", Integer),
    Column("version", Text),  # of pulsefeed
    Column("inputs", Json),  # `cycles.CycleInputs`
    Column("result", Json),  # the `CycleResult`, less its decisions and fits
    Column("fit_groups", ARRAY(Text)),
    Column("fits", ARRAY(LargeBinary)),
)

decisions = Table(
    "decisions",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("slot", Integer, primary_key=True),
    Column("reactor", Text, primary_key=True),
    Column("summary", Json),  # the `ReactorDecision`, less its estimate and plan
    Column("estimate", Json),
    Column("plan", Json),
)

alarms = Table(
    "alarms",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("experiment", Text),
    Column("reactor", Text),
    Column("code", Text),
    Column("message", Text),
    Column("raised", Time),  # by the experiment's clock
    Column("cleared", Time),
)

log = Table(
    "log",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("experiment", Text),
    Column("time", Time),  # by the experiment's clock
    Column("recorded_at", Time),
    Column("who", Text),
    Column("action", Text),
    Column("reactors", ARRAY(Text)),
    Column("reason", Text),
    Column("details", Json),
)
